//! Steadies each queue's demand, and takes away what the present workers can still run.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{
    free_slots::FreeSlots,
    steady::{Reading, Steady},
    totals::{QueueKey, Totals, jobs_by_queue},
};
use crate::{
    keys::{JobKey, UserKey},
    needs::Needs,
    offers,
    state::State,
    time::Micros,
};

/// What was last published for each queue.
#[derive(Default)]
pub(crate) struct DemandHistory(BTreeMap<QueueKey, Steady>);

/// Limits of the workers that would be added. A job that those could not help asks for none.
#[derive(Clone, Copy, Debug, Default)]
pub struct PoolLimits {
    /// How long each of them stays.
    pub seconds: Option<f64>,
    /// How many there can be. Other workers are not added to this, since they may be the pool's own.
    pub workers: Option<u64>,
}

/// The demand of one user's jobs with the same needs.
#[derive(Clone, Debug)]
pub struct QueueDemand {
    pub user: UserKey,
    pub needs: Arc<Needs>,
    /// How many more chunks should run at once.
    pub more_chunks: u64,
    /// How many of those no present worker can take.
    pub chunks_wanted: u64,
    pub slots_busy: u64,
    /// How many more workers a job needs for its `min_workers`.
    pub workers_missing: u64,
    /// The most memory that one of the jobs has learnt to need for a chunk.
    pub learnt_memory_bytes: u64,
    /// One slot's time for the items that wait, if every job has been measured.
    pub work_seconds: Option<f64>,
}

/// A queue, with the steadied number of further chunks that its jobs could use.
pub(crate) struct SteadyQueue {
    key: QueueKey,
    jobs: BTreeSet<JobKey>,
    totals: Totals,
    more_chunks: u64,
}

impl DemandHistory {
    /// Takes a reading of each queue that runs chunks or could.
    pub fn update(&mut self, state: &State, now: Micros) -> Vec<SteadyQueue> {
        let mut earlier = std::mem::take(&mut self.0);
        // What each user's `max_slots` still allows, over all their queues.
        let mut slots_of_users = BTreeMap::new();
        let mut queues = Vec::new();
        for (key, jobs) in jobs_by_queue(state) {
            let (user, needs) = &key;
            let totals = Totals::of(state, now, jobs.iter());
            let user_slots = slots_of_users.entry(*user).or_insert_with(|| {
                let most = state.queue.max_slots(*user).map_or(u64::MAX, u64::from);
                most.saturating_sub(state.queue.view(*user).busy_slots.into())
            });
            let allowed = *user_slots / u64::from(needs.fewest_cpus());
            let possible = totals.possible_chunks.min(allowed);
            let running = totals.running_chunks;
            let reading = Reading {
                estimate: running.saturating_add(possible.min(totals.useful_chunks())),
                ceiling: running.saturating_add(possible),
                is_urgent: state.fleet.able_workers(*user, needs).next().is_none(),
            };
            let mut steady = earlier.remove(&key).unwrap_or_default();
            let more_chunks = steady.update(now, reading).saturating_sub(running);
            let more_slots = more_chunks.saturating_mul(needs.alternatives[0].cpus.into());
            *user_slots = user_slots.saturating_sub(more_slots);
            self.0.insert(key.clone(), steady);
            queues.push(SteadyQueue {
                key,
                jobs,
                totals,
                more_chunks,
            });
        }
        queues
    }
}

pub(crate) fn demand(
    state: &State,
    now: Micros,
    queues: Vec<SteadyQueue>,
    limits: PoolLimits,
) -> Vec<QueueDemand> {
    let mut free_slots = FreeSlots::default();
    let of_queue = |queue| queue_demand(state, now, queue, limits, &mut free_slots);
    queues.into_iter().map(of_queue).collect()
}

fn queue_demand(
    state: &State,
    now: Micros,
    queue: SteadyQueue,
    limits: PoolLimits,
    free_slots: &mut FreeSlots,
) -> QueueDemand {
    let (user, needs) = queue.key;
    let able_workers = match queue.totals.min_workers {
        0 => 0,
        _ => state.fleet.able_size(user, &needs).workers,
    };
    let can_be_helped = |job: &&JobKey| {
        let min_workers = u64::from(state.jobs[**job].settings().min_workers);
        let is_short_enough =
            |seconds| offers::least_seconds_for_an_item(state, now, **job) < seconds;
        let has_enough_workers = |most| state.jobs[**job].is_runnable() || min_workers <= most;
        limits.seconds.is_none_or(is_short_enough) && limits.workers.is_none_or(has_enough_workers)
    };
    let mut helped = queue.totals;
    let mut more_chunks = queue.more_chunks;
    if !queue.jobs.iter().all(|job| can_be_helped(&job)) {
        helped = Totals::of(state, now, queue.jobs.iter().filter(can_be_helped));
        more_chunks = more_chunks.min(helped.useful_chunks());
    }

    let not_taken = match helped.waiting_job {
        Some(job) => free_slots.fill(state, now, job, more_chunks),
        None => 0,
    };
    let workers_missing = helped.min_workers.saturating_sub(able_workers);
    QueueDemand {
        user,
        needs,
        more_chunks: more_chunks.max(workers_missing),
        chunks_wanted: not_taken.max(workers_missing),
        slots_busy: queue.totals.slots_busy,
        workers_missing,
        learnt_memory_bytes: helped.learnt_memory_bytes,
        work_seconds: helped.work_seconds(),
    }
}
