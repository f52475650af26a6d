//! Finds the jobs that will make no progress unless someone helps.

use crate::{
    keys::JobKey,
    state::State,
    time::{Micros, micros},
    wait_reason::{WaitReason, wait_reason},
};

/// A worker that declines a job tries it again now and then. A chunk that has lasted this long is
/// more than such a try.
const LONGEST_TRY_SECONDS: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trouble {
    /// No worker that is present may run it.
    NoWorker,
    /// It waits for its `min_workers`.
    TooFewWorkers,
    /// Every worker that may run it has said that it cannot.
    Declined,
    /// Items have failed or been lost wherever they ran, and wait for a worker that is busy or silent.
    Undecided,
    /// It runs, but has finished no item for a long time.
    Stalled,
}

/// Of the jobs that wait in one queue for the same workers, only one is given.
pub(crate) fn jobs_in_trouble(state: &State, now: Micros) -> Vec<(JobKey, Trouble)> {
    let mut found = Vec::new();
    for user in state.queue.users() {
        for (needs, queue) in state.queue.queues_of(user) {
            let lacking = queue.lacking_workers().next();
            let lacking = lacking.filter(|&job| !state.jobs[job].is_paused());
            found.extend(lacking.map(|job| (job, Trouble::TooFewWorkers)));
            if state.fleet.able_workers(user, needs).next().is_none() {
                let first = queue.ready_by_level().flatten().next();
                found.extend(first.map(|job| (job, Trouble::NoWorker)));
            }
        }
    }
    for job in state.track_records.jobs() {
        if is_declined_by_all(state, now, job) {
            found.push((job, Trouble::Declined));
        } else if let Some(WaitReason::Undecided { .. } | WaitReason::ReliableWorker(_)) =
            wait_reason(state, now, job)
        {
            found.push((job, Trouble::Undecided));
        }
    }
    for job in state.leases.jobs() {
        if let Some(WaitReason::Stalled(_)) = wait_reason(state, now, job) {
            found.push((job, Trouble::Stalled));
        }
    }
    found
}

fn is_declined_by_all(state: &State, now: Micros, key: JobKey) -> bool {
    let job = &state.jobs[key];
    let settings = job.settings();
    let able = state.fleet.able_workers(settings.user, &settings.needs);
    let mut able = able.peekable();
    let mut leases = state.leases.of_job(key);
    job.is_runnable()
        && able.peek().is_some()
        && able.all(|worker| state.track_records.get(key, worker).has_declined)
        && leases.all(|lease| now - lease.since < micros(LONGEST_TRY_SECONDS))
}
