//! Begins a term by reading back all that has not ended.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use paceline_engine::{Engine, JobKey, Lease, Span};
use paceline_protocol::Time;
use paceline_workload::Error as JobError;

use super::{
    commit::EndCause,
    memory::{SERIAL, State},
    monitor::Monitor,
    reopen::reopen_job,
    term::Term,
};
use crate::{
    installation::Installation,
    store::{Error, Result, Store},
    tokens::Tokens,
};

/// The items of a started job that are neither new nor done.
#[derive(Default)]
struct UnfinishedItems {
    spans: Vec<Span>,
    leases: Vec<Lease>,
}

/// Builds a term from the store. The caller holds the store's writer. It blocks.
pub fn load_term(installation: Arc<Installation>, store: Store) -> Result<Arc<Term>> {
    let serial = store.meta(SERIAL)?.and_then(|serial| serial.parse().ok());
    let engine = Engine::new(installation.settings.for_engine());
    let monitor = Monitor::new(installation.webhook.clone());
    let end_cause = EndCause::default();
    let mut state = State::new(engine, serial.unwrap_or(0), monitor, end_cause.clone());

    let leases = store.leases()?;
    load_users(&mut state, &store)?;
    load_workers(&mut state, &store, &leases)?;
    let started = load_jobs(&mut state, &store, leases)?;

    let tokens = Tokens::new(store.tokens()?);
    let term = Term::new(installation, store, tokens, state, end_cause);
    resume(&term, started)?;
    Ok(Arc::new(term))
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
    let now = Time::now().micros();
    let busy: HashSet<_> = leases.iter().map(|lease| lease.worker).collect();
    for worker in store.workers()? {
        let is_present = busy.contains(&worker.key);
        state.add_worker(now, worker, is_present);
    }
    Ok(())
}

/// Puts the jobs that have not ended in the engine, and gives those that have started.
fn load_jobs(state: &mut State, store: &Store, leases: Vec<Lease>) -> Result<Vec<JobKey>> {
    let now = Time::now().micros();
    let mut unfinished = HashMap::<JobKey, UnfinishedItems>::new();
    for (job, span) in store.live_spans()? {
        unfinished.entry(job).or_default().spans.push(span);
    }
    for lease in leases {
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
            Err(JobError::Failed(cause)) => unreadable.push((key, cause)),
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
