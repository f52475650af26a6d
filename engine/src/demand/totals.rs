//! Finds the jobs of each queue, and adds up what they could use.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::of_job::job_demand;
use crate::{
    keys::{JobKey, UserKey},
    needs::Needs,
    state::State,
    time::Micros,
};

/// Items that have never been timed may all be instant. So one queue asks for at most this many more
/// chunks of them, and asks again when those run.
const MOST_UNMEASURED_CHUNKS: f64 = 256.0;
/// Only this many ready jobs are looked at, beside those that run. The queues share that number.
const JOBS_TO_LOOK_AT: usize = 4096;

/// One user's jobs with the same needs.
pub(super) type QueueKey = (UserKey, Arc<Needs>);

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub running_chunks: u64,
    pub slots_busy: u64,
    /// The most chunks that could run beside those.
    pub possible_chunks: u64,
    measured_chunks: f64,
    unmeasured_chunks: f64,
    measured_seconds: f64,
    pub learnt_memory_bytes: u64,
    /// The largest `min_workers` that a job still waits for.
    pub min_workers: u64,
    /// A job that has items waiting.
    pub waiting_job: Option<JobKey>,
}

/// The jobs that run or could, without a pass over all that are queued.
pub(super) fn jobs_by_queue(state: &State) -> BTreeMap<QueueKey, BTreeSet<JobKey>> {
    // Between two starts, a job with a rate limit may neither run nor be ready.
    let throttled = state
        .speeds
        .jobs()
        .filter(|&key| state.jobs[key].is_throttled());
    let mut jobs: Vec<_> = state.leases.jobs().chain(throttled).collect();
    let queues = || {
        state
            .queue
            .users()
            .flat_map(|user| state.queue.queues_of(user))
    };
    let of_each = JOBS_TO_LOOK_AT.div_ceil(queues().count().max(1));
    for (_, queue) in queues() {
        jobs.extend(queue.ready_by_level().flatten().take(of_each));
        jobs.extend(queue.lacking_workers().take(of_each));
    }
    let mut by_queue = BTreeMap::<QueueKey, BTreeSet<JobKey>>::new();
    for key in jobs {
        let settings = state.jobs[key].settings();
        let queue = (settings.user, settings.needs.clone());
        by_queue.entry(queue).or_default().insert(key);
    }
    by_queue
}

impl Totals {
    pub fn of<'a>(state: &State, now: Micros, jobs: impl Iterator<Item = &'a JobKey>) -> Self {
        let mut totals = Self::default();
        for &job in jobs {
            totals.add(state, now, job);
        }
        totals
    }

    /// How many more chunks would shorten the jobs.
    pub fn useful_chunks(&self) -> u64 {
        (self.measured_chunks + self.unmeasured_chunks.min(MOST_UNMEASURED_CHUNKS)) as u64
    }

    /// One slot's time for the items that wait, if every job has been measured.
    pub fn work_seconds(&self) -> Option<f64> {
        (self.unmeasured_chunks == 0.0).then_some(self.measured_seconds)
    }

    fn add(&mut self, state: &State, now: Micros, key: JobKey) {
        let job = &state.jobs[key];
        let demand = job_demand(state, now, key);
        let running = state.leases.of_job(key).filter(|it| !it.is_reserved());
        self.slots_busy += running.map(|it| u64::from(it.weight.cpus)).sum::<u64>();
        self.running_chunks += demand.running_chunks;
        // While the store is full, no chunk can start.
        if demand.possible_chunks == 0 || state.is_store_full {
            return;
        }
        self.possible_chunks = self.possible_chunks.saturating_add(demand.possible_chunks);
        match demand.work_seconds {
            Some(seconds) => {
                self.measured_chunks += demand.useful_chunks;
                self.measured_seconds += seconds;
            }
            None => self.unmeasured_chunks += demand.useful_chunks,
        }
        let learnt = job.observed().map_or(0, |it| it.memory.bytes(0));
        self.learnt_memory_bytes = self.learnt_memory_bytes.max(learnt);
        if !job.is_runnable() {
            self.min_workers = self.min_workers.max(job.settings().min_workers.into());
        }
        self.waiting_job.get_or_insert(key);
    }
}
