//! Adds new or retried jobs to the engine, whatever has become of their parents.

use std::collections::HashMap;

use paceline_engine::{Ending, JobKey, Micros, Span};
use paceline_protocol::{Code, Status, UserName};

use crate::{
    refusal::{Refusal, Result},
    state::{State, Term},
    store::{Store, jobs::JobRow},
};

/// Runs `event`, which adds jobs, and returns when that is on disk.
///
/// `outside_parents` are the parents of those jobs that `event` does not add itself. A parent that has just
/// ended is in neither the engine nor the store, so `event` waits until that end has been committed.
pub fn add_jobs<T>(
    term: &Term,
    outside_parents: &[JobKey],
    event: impl FnOnce(&mut State, &mut JobAdder) -> Result<T>,
) -> Result<T> {
    let mut event = Some(event);
    loop {
        let stored_parents = stored_statuses(&term.store, outside_parents)?;
        let attempt = term.change(|state, now| {
            let mut parents = stored_parents.iter();
            if parents.any(|(&key, status)| !status.has_ended() && !state.is_live(key)) {
                return Ok(None);
            }
            let mut adder = JobAdder {
                now,
                stored_parents,
                to_end: Vec::new(),
            };
            let event = event.take().expect("the loop ends once the event has run");
            let value = event(state, &mut adder)?;
            for (job, ending) in adder.to_end {
                state.engine.end(now, job, ending);
            }
            Ok(Some(value))
        })?;
        if let Some(value) = attempt.block_until_durable()? {
            return Ok(value);
        }
    }
}

fn stored_statuses(store: &Store, jobs: &[JobKey]) -> Result<HashMap<JobKey, Status>> {
    let rows = store.jobs_by_key(jobs)?.into_values();
    Ok(rows.map(|row| (row.key, row.progress.status)).collect())
}

/// Adds jobs to the engine, within one change of the state.
pub struct JobAdder {
    now: Micros,
    /// The status that the store has for each outside parent.
    stored_parents: HashMap<JobKey, Status>,
    /// The added jobs that have a parent which failed or was canceled. They end after all jobs have been
    /// added, so that their own dependants end with them.
    to_end: Vec<(JobKey, Ending)>,
}

impl JobAdder {
    /// Adds a job after its parents. `spans` are the items that it has still to run, apart from new ones.
    /// Gives the status that the job starts with.
    pub fn add(&mut self, state: &mut State, row: &JobRow, spans: Vec<Span>) -> Status {
        state.add_job(self.now, row, spans, Vec::new());

        let parents = row.parents.iter().map(|parent| JobKey(parent.serial));
        for parent in parents.filter(|&parent| !state.is_live(parent)) {
            match self.stored_parents.get(&parent) {
                Some(Status::Failed) => {
                    self.to_end.push((row.key, Ending::ParentFailed(parent)));
                    return Status::Failed;
                }
                Some(Status::Canceled) => {
                    self.to_end.push((row.key, Ending::ParentCanceled(parent)));
                    return Status::Canceled;
                }
                _ => {}
            }
        }
        let progress = state.engine.progress(row.key);
        progress.map_or(Status::Queued, |progress| progress.status)
    }
}

/// Refuses if the user has been deleted, or if this many more jobs would exceed their `max_queued_jobs`.
pub fn check_job_cap(state: &State, owner: &UserName, more_jobs: usize) -> Result<()> {
    let user = state.users.require(owner)?;
    let live = state.live_job_count(user.key);
    if let Some(cap) = user.info.max_queued_jobs
        && live + more_jobs as u64 > cap.into()
    {
        let detail =
            format!("{owner} has {live} jobs that have not ended, and max_queued_jobs is {cap}");
        return Err(Refusal::new(Code::TooManyRequests, detail).about("max_queued_jobs"));
    }
    Ok(())
}
