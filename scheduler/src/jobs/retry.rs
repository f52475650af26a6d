//! Brings failed or canceled jobs back, to run the items that they lack.

use std::collections::{BTreeMap, BTreeSet};

use paceline_engine::{JobKey, Span};
use paceline_protocol::Status;

use super::add::{JobAdder, add_jobs, check_job_cap};
use crate::{
    refusal::{Refusal, Result},
    state::{OpenJob, State, Term, reopen_job},
    store::{
        Store, chunks,
        jobs::{self, JobRow},
    },
};

/// An ended job, with all that it needs to run again.
struct Revival {
    row: JobRow,
    /// `None` for a job that never started.
    open: Option<OpenJob>,
    /// The items that were handed out and have not been done.
    missing: Vec<Span>,
}

/// In order of key, which puts parents before their dependants.
type Revivals = BTreeMap<JobKey, Revival>;

/// Retries those of the jobs that failed or were canceled, and the dependants that ended because of them.
pub fn retry(term: &Term, asked: &[JobRow]) -> Result<()> {
    let _admission = term.admission.exclusive();
    // An empty change waits for all earlier ones, so the store shows every job that has ended so far.
    term.change(|_, _| Ok(()))?.block_until_durable()?;

    let asked: BTreeSet<_> = asked.iter().map(|job| job.key).collect();
    let family = Family::read(&term.store, &asked)?;
    let revivals = find_revivals(term, &family, &asked)?;
    let Some(first) = revivals.values().next() else {
        let detail = "only what has failed or was canceled can be retried";
        return Err(Refusal::conflict(detail));
    };
    let owner = first.row.owner.clone();
    let outside_parents = check_outside_parents(&family, &revivals, &asked)?;
    add_jobs(term, &outside_parents, |state, adder| {
        check_job_cap(state, &owner, revivals.len())?;
        for revival in revivals.into_values() {
            revive(state, adder, revival);
        }
        Ok(())
    })
}

/// The jobs that a retry may revive, and their parents.
struct Family {
    /// The jobs that ended because of an asked one, each with the parent that ended it.
    ended_by: BTreeMap<JobKey, JobKey>,
    /// Those jobs, the asked ones, and all their parents that have not been deleted.
    rows: BTreeMap<JobKey, JobRow>,
}

impl Family {
    fn read(store: &Store, asked: &BTreeSet<JobKey>) -> Result<Self> {
        let ended_by = store.jobs_ended_by(&Vec::from_iter(asked.clone()))?;
        let mut candidates = asked.clone();
        candidates.extend(ended_by.keys());
        let mut rows = store.jobs_by_key(&Vec::from_iter(candidates))?;
        let parents = rows.values().flat_map(parent_keys);
        let unread: BTreeSet<_> = parents.filter(|key| !rows.contains_key(key)).collect();
        rows.extend(store.jobs_by_key(&Vec::from_iter(unread))?);
        Ok(Self { ended_by, rows })
    }
}

fn find_revivals(term: &Term, family: &Family, asked: &BTreeSet<JobKey>) -> Result<Revivals> {
    let mut revivals = Revivals::new();
    for (&key, row) in &family.rows {
        let ended_by = family.ended_by.get(&key);
        let follows_parent = ended_by.is_some_and(|parent| revivals.contains_key(parent));
        // A dependant that has lost a parent can never run, so it stays as it is.
        let has_all_parents = parent_keys(row).all(|parent| family.rows.contains_key(&parent));
        let is_wanted = asked.contains(&key) || (follows_parent && has_all_parents);
        if is_wanted && can_be_retried(row.progress.status) {
            revivals.insert(key, read_revival(term, row)?);
        }
    }
    Ok(revivals)
}

fn read_revival(term: &Term, row: &JobRow) -> Result<Revival> {
    let mut revival = Revival {
        row: row.clone(),
        open: None,
        missing: Vec::new(),
    };
    // A job that has reused items has spans and a tally before its first chunk.
    if (has_started(row) || row.progress.done > 0)
        && let Some((row, data)) = term.store.whole_job(row.key)?
    {
        revival.missing = term.store.missing_spans(row.key)?;
        revival.open = Some(reopen_job(term, row, &data)?);
    }
    Ok(revival)
}

/// Gives the parents that are not revived themselves. Refuses if one of them rules the retry out.
fn check_outside_parents(
    family: &Family,
    revivals: &Revivals,
    asked: &BTreeSet<JobKey>,
) -> Result<Vec<JobKey>> {
    let mut outside = BTreeSet::new();
    for Revival { row, .. } in revivals.values() {
        for parent in &row.parents {
            let key = JobKey(parent.serial);
            if revivals.contains_key(&key) {
                continue;
            }
            let obstacle = match family.rows.get(&key) {
                None if !has_started(row) => Some("has been deleted"),
                Some(stored)
                    if can_be_retried(stored.progress.status) && asked.contains(&row.key) =>
                {
                    Some("did not finish; retry that one, which revives this one")
                }
                _ => None,
            };
            if let Some(obstacle) = obstacle {
                let detail = format!("job {}'s parent {} {obstacle}", row.job_id, parent.job_id);
                return Err(Refusal::conflict(detail));
            }
            outside.insert(key);
        }
    }
    Ok(outside.into_iter().collect())
}

fn revive(state: &mut State, adder: &mut JobAdder, revival: Revival) {
    let mut row = revival.row;
    state.uncount_ended_job(&row);
    if let Some(mut open) = revival.open {
        state.batch.write([chunks::revive_spans(row.key)]);
        open.spec.plan.retry(&mut open.tally);
        state.open_jobs.insert(open);
        state.batch.save_tally(row.key);
    }
    if let Some(finished_at) = row.finished_at.filter(|_| has_started(&row)) {
        let now = state.clock.to_wall(state.clock.now());
        row.stopped_for += (now.micros() - finished_at.micros()).max(0);
    }
    row.progress.status = Status::Queued;
    row.progress.failed = 0;
    adder.add(state, &row, revival.missing);

    // Most jobs of a large pipeline change only their status, and need only this one write.
    let progress = state.engine.progress(row.key).unwrap_or(row.progress);
    state
        .batch
        .write([jobs::revive(row.key, progress, row.stopped_for)]);
    row.progress.status = progress.status;
    if progress == row.progress {
        state.batch.announce(row.key);
    } else {
        state.batch.save_progress(row.key);
    }
}

fn can_be_retried(status: Status) -> bool {
    matches!(status, Status::Failed | Status::Canceled)
}

fn has_started(job: &JobRow) -> bool {
    job.progress.chunks > 0
}

fn parent_keys(job: &JobRow) -> impl Iterator<Item = JobKey> {
    job.parents.iter().map(|parent| JobKey(parent.serial))
}
