//! Cancels, pauses and deletes jobs.

use std::collections::BTreeMap;

use paceline_engine::Ending;

use crate::{
    refusal::{Refusal, Result},
    state::{ExclusiveGuard, State, Term},
    store::{
        Store,
        jobs::{self, JobRow},
        pipelines,
    },
};

/// Cancels those of the jobs that have not ended, and returns when they have. That waits for their workers to
/// report what is finished, so that a retry does not run it again. List dependants before their parents, so
/// that each is canceled in its own right and not because its parent was.
pub fn cancel(term: &Term, jobs: &[JobRow]) -> Result<()> {
    let canceled = term.change(|state, now| {
        let mut stopping = Vec::new();
        for job in jobs {
            state.engine.stop(now, job.key, Ending::Canceled);
            if state.is_live(job.key) {
                stopping.push(state.watch(job.key));
            }
        }
        Ok(stopping)
    })?;
    for mut watch in canceled.block_until_durable()? {
        term.runtime.block_on(watch.until_ended());
        if !watch.has_ended() {
            return Err(term.refusal());
        }
    }
    Ok(())
}

pub fn set_paused(term: &Term, job: &JobRow, paused: bool) -> Result<()> {
    let changed = term.change(|state, _| {
        if !state.is_live(job.key) {
            return Err(Refusal::conflict(format!("job {} has ended", job.job_id)));
        }
        state.engine.set_paused(job.key, paused);
        Ok(())
    })?;
    changed.block_until_durable()
}

/// Cancels what still runs of these jobs, and deletes them with their output.
pub fn delete(term: &Term, jobs: &[JobRow]) -> Result<()> {
    let admission = term.admission.exclusive();
    check_no_other_dependants(&term.store, jobs)?;
    let canceled = term.change(|state, now| {
        for job in jobs {
            state.engine.end(now, job.key, Ending::Canceled);
        }
        Ok(())
    })?;
    canceled.block_until_durable()?;
    // The rows are read again for the statuses with which the jobs have ended.
    let keys: Vec<_> = jobs.iter().map(|job| job.key).collect();
    let ended: Vec<_> = term.store.jobs_by_key(&keys)?.into_values().collect();
    let deleted = term.change(|state, _| {
        delete_ended(state, &admission, &ended);
        Ok(())
    })?;
    deleted.block_until_durable()?;
    term.wakeups.trash_filled.notify_one();
    Ok(())
}

/// Deletes jobs that have ended, and the pipelines that have no other job.
pub fn delete_ended(state: &mut State, _admission: &ExclusiveGuard<'_>, jobs: &[JobRow]) {
    let mut pipelines = BTreeMap::new();
    for job in jobs {
        state.uncount_ended_job(job);
        state.batch.write(jobs::delete(job.key));
        state.batch.announce(job.key);
        if let Some(pipeline) = &job.pipeline_id {
            pipelines.insert(pipeline, &job.owner);
        }
    }
    for (pipeline, owner) in pipelines {
        state
            .batch
            .write(pipelines::delete_if_empty(pipeline, owner));
    }
}

/// Refuses if a job that has not ended, and is not one of these, depends on one of these.
fn check_no_other_dependants(store: &Store, jobs: &[JobRow]) -> Result<()> {
    let ids: BTreeMap<_, _> = jobs.iter().map(|job| (job.key, &job.job_id)).collect();
    let keys: Vec<_> = ids.keys().copied().collect();
    for dependant in store.live_dependants(&keys)? {
        if !ids.contains_key(&dependant.key) {
            return Err(Refusal::conflict(format!(
                "job {} depends on {} and has not ended; cancel it first",
                dependant.job_id, ids[&dependant.parent]
            )));
        }
    }
    Ok(())
}
