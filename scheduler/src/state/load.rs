//! Begins a term by reading back all that has not ended.

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
    sync::Arc,
};

use paceline_engine::{Engine, JobKey, LONGEST_RETRY_DELAY, Lease, Span};
use paceline_workload::Error as JobError;

use super::{
    alerts::Alerts,
    commit::EndCause,
    memory::{SERIAL, State},
    reopen::reopen_job,
    term::Term,
};
use crate::{
    installation::Installation,
    store::{Error, Result, Store, blobs, set_meta},
    tokens::Tokens,
};

/// How many serial numbers a term skips. A restore forgets the latest ones, but they live on in job tokens and
/// in workers' folders. The gap is wider than any term uses, and random so that two restores of one backup
/// differ too. There is room for ten million terms, and a term that gives out no number stores no gap.
const SERIAL_GAP: Range<u64> = (1 << 39)..(1 << 40);

/// The items of a started job that are neither new nor done.
#[derive(Default)]
struct UnfinishedItems {
    spans: Vec<Span>,
    leases: Vec<Lease>,
}

/// Builds a term from the store. The caller holds the store's writer. It blocks.
pub fn load_term(installation: Arc<Installation>, store: Store) -> Result<Arc<Term>> {
    let stored_serial = store.meta(SERIAL)?.and_then(|serial| serial.parse().ok());
    let serial = stored_serial.unwrap_or(0) + rand::random_range(SERIAL_GAP);
    let engine = Engine::new(installation.settings.for_engine());
    let alerts = Alerts::new(store.alerts()?, installation.webhook.is_some());
    let end_cause = EndCause::default();
    let mut state = State::new(engine, serial, alerts, end_cause.clone());

    note_blob_store(&mut state, &store, &installation)?;
    state
        .engine
        .set_store_full(installation.reserve.is_disk_full());
    let leases = store.leases()?;
    load_users(&mut state, &store)?;
    load_workers(&mut state, &store, &leases)?;
    let started = load_jobs(&mut state, &store, leases)?;

    let tokens = Tokens::new(store.tokens()?);
    let term = Term::new(installation, store, tokens, state, end_cause);
    for (user, bytes) in term.store.stored_bytes()? {
        term.stored_bytes.add(&user, bytes);
    }
    resume(&term, started)?;
    Ok(Arc::new(term))
}

/// Stores where the blobs are, for later starts and for backups.
fn note_blob_store(state: &mut State, store: &Store, installation: &Installation) -> Result<()> {
    let own = installation.blobs.location().map(ToString::to_string);
    match (own, store.meta(blobs::LOCATION)?) {
        (None, Some(stored)) => Err(Error::Unusable(format!(
            "another scheduler has begun to keep blobs in {stored}; start this one again"
        ))),
        (Some(own), stored) if stored.as_ref() != Some(&own) => {
            state.batch.write([set_meta(blobs::LOCATION, &own)]);
            Ok(())
        }
        _ => Ok(()),
    }
}

fn load_users(state: &mut State, store: &Store) -> Result<()> {
    for (info, ended) in store.users()? {
        let user = state.set_user(info);
        state.users.set_ended_counts(user, ended);
    }
    Ok(())
}

/// A worker that holds a lease is taken to be present. The others must be heard from first.
fn load_workers(state: &mut State, store: &Store, leases: &[Lease]) -> Result<()> {
    let now = state.clock.now();
    let busy: HashSet<_> = leases.iter().map(|lease| lease.worker).collect();
    for worker in store.workers()? {
        let is_present = busy.contains(&worker.key);
        state.add_worker(now, worker, is_present);
    }
    Ok(())
}

/// Puts the jobs that have not ended in the engine, and gives those that have started.
fn load_jobs(state: &mut State, store: &Store, leases: Vec<Lease>) -> Result<Vec<JobKey>> {
    let now = state.clock.now();
    let mut unfinished = HashMap::<JobKey, UnfinishedItems>::new();
    // The wall clock may have stepped back since these times were stored.
    for (job, mut span) in store.live_spans()? {
        span.not_before = span.not_before.min(now + LONGEST_RETRY_DELAY);
        unfinished.entry(job).or_default().spans.push(span);
    }
    for mut lease in leases {
        lease.since = lease.since.min(now);
        let job = lease.chunk.job;
        unfinished.entry(job).or_default().leases.push(lease);
    }
    let mut started = Vec::new();
    store.each_live_job(|row| {
        let items = unfinished.remove(&row.key).unwrap_or_default();
        state.add_job(now, &row, items.spans, items.leases);
        if row.progress.chunks > 0 {
            started.push(row.key);
        }
    })?;
    Ok(started)
}

/// Opens the started jobs, fails those that cannot be read, and gives every lease its full time again.
fn resume(term: &Term, started: Vec<JobKey>) -> Result<()> {
    let mut opened = Vec::new();
    let mut unreadable = Vec::new();
    for key in started {
        let Some((row, data)) = term.store.whole_job(key)? else {
            continue;
        };
        match reopen_job(term, row, &data) {
            Ok(job) => opened.push(job),
            Err(JobError::Failed(cause) | JobError::FailedCheck { cause, .. }) => {
                unreadable.push((key, cause))
            }
            Err(error) if error.is_damage() => unreadable.push((key, error.to_string())),
            Err(JobError::Io(error)) => return Err(Error::Failed(error.to_string())),
        }
    }
    let resumed = term.change(|state, now| {
        for job in opened {
            state.open_jobs.insert(job);
        }
        for (key, cause) in unreadable {
            state.fail_job(now, key, &cause);
        }
        state.engine.renew_all(now);
        Ok(())
    });
    match resumed {
        Ok(_) => Ok(()),
        Err(refusal) => Err(Error::Failed(refusal.to_string())),
    }
}
