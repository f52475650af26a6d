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
    let revivals = find_revivals(term, &asked)?;
    let Some(first) = revivals.values().next() else {
        let detail = "only what has failed or was canceled can be retried";
        return Err(Refusal::conflict(detail));
    };
    let owner = first.row.owner.clone();
    let outside_parents = check_outside_parents(&term.store, &revivals, &asked)?;
    add_jobs(term, &outside_parents, |state, adder| {
        check_job_cap(state, &owner, revivals.len())?;
        for revival in revivals.into_values() {
            revive(state, adder, revival);
        }
        Ok(())
    })
}

fn find_revivals(term: &Term, asked: &BTreeSet<JobKey>) -> Result<Revivals> {
    let store = &term.store;
    let mut revivals = Revivals::new();
    let mut candidates: Vec<_> = asked.iter().copied().collect();
    while let Some(key) = candidates.pop() {
        if revivals.contains_key(&key) {
            continue;
        }
        let Some((row, data)) = store.whole_job(key)? else {
            continue;
        };
        if !can_be_retried(row.progress.status) {
            continue;
        }
        // A dependant that has lost a parent can never run, so it stays as it is.
        if !asked.contains(&key) && has_deleted_parent(store, &row)? {
            continue;
        }
        candidates.extend(store.jobs_ended_by(key)?);
        let open = if has_started(&row) {
            Some(reopen_job(term, row.clone(), &data)?)
        } else {
            None
        };
        let missing = store.missing_spans(key)?;
        revivals.insert(key, Revival { row, open, missing });
    }
    Ok(revivals)
}

/// Gives the parents that are not revived themselves. Refuses if one of them rules the retry out.
fn check_outside_parents(
    store: &Store,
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
            let obstacle = match store.job_by_key(key)? {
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
    state
        .batch
        .write([jobs::revive(row.key), chunks::revive_spans(row.key)]);
    state.batch.save_progress(row.key);
    if let Some(mut open) = revival.open {
        open.spec.plan.retry(&mut open.tally);
        state.open_jobs.insert(open);
        state.batch.save_tally(row.key);
    }
    row.progress.status = Status::Queued;
    row.progress.failed = 0;
    adder.add(state, &row, revival.missing);
}

fn can_be_retried(status: Status) -> bool {
    matches!(status, Status::Failed | Status::Canceled)
}

fn has_started(job: &JobRow) -> bool {
    job.progress.chunks > 0
}

fn has_deleted_parent(store: &Store, job: &JobRow) -> Result<bool> {
    for parent in &job.parents {
        if store.job_by_key(JobKey(parent.serial))?.is_none() {
            return Ok(true);
        }
    }
    Ok(false)
}
