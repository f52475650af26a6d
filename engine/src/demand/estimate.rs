//! Adds up the jobs of each queue, and takes away what the present workers can still run.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use paceline_protocol::Resources;
use rustc_hash::FxHashMap;

use super::{
    of_job::job_demand,
    steady::{Reading, Steady},
};
use crate::{
    fleet::take_all_that_fit,
    history::History,
    keys::{JobKey, Place, UserKey, WorkerKey},
    needs::Needs,
    offers,
    state::State,
    time::Micros,
};

/// Items that have never been timed may all be instant. So one queue asks for at most this many more
/// chunks of them, and asks again when those run.
const MOST_UNMEASURED_CHUNKS: f64 = 256.0;
/// Only this many of a queue's ready jobs are looked at, beside those that run.
const JOBS_TO_LOOK_AT: usize = 1024;

/// One user's jobs with the same needs.
type QueueKey = (UserKey, Arc<Needs>);

/// What was last published for each queue.
#[derive(Default)]
pub(crate) struct DemandHistory(BTreeMap<QueueKey, Steady>);

/// The demand of one user's jobs with the same needs.
#[derive(Clone, Debug)]
pub struct QueueDemand {
    pub user: UserKey,
    pub needs: Arc<Needs>,
    /// How many more chunks should run at once, beyond what the present workers can take.
    pub chunks_wanted: u64,
    pub slots_busy: u64,
    /// How many more workers a job needs for its `min_workers`.
    pub workers_missing: u64,
    /// The most memory that one of the jobs has learnt to need for a chunk.
    pub learnt_memory_bytes: u64,
    /// One slot's time for the items that wait, if every job has been measured.
    pub work_seconds: Option<f64>,
}

/// Sums over a queue's jobs.
#[derive(Default)]
struct Totals {
    running_chunks: u64,
    possible_chunks: u64,
    measured_chunks: f64,
    unmeasured_chunks: f64,
    work_seconds: f64,
    slots_busy: u64,
    learnt_memory_bytes: u64,
    /// The largest `min_workers` that a job still waits for.
    min_workers: u64,
    /// A job that has items waiting. Free slots count if they would take its items.
    waiting_job: Option<JobKey>,
}

/// What is still to be shared out while the queues are gone through, so that nothing counts twice.
#[derive(Default)]
struct Leftovers {
    room_of_workers: FxHashMap<WorkerKey, Resources>,
    /// What each user's `max_slots` still allows.
    slots_of_users: BTreeMap<UserKey, u64>,
}

/// Gives each queue that runs chunks or could. It must be called about once a second, to notice
/// how long a change lasts.
pub(crate) fn demand(state: &State, history: &mut DemandHistory, now: Micros) -> Vec<QueueDemand> {
    let mut earlier = std::mem::take(&mut history.0);
    let mut leftovers = Leftovers::default();
    let mut queues = Vec::new();
    for (key, jobs) in jobs_by_queue(state) {
        let (user, needs) = key.clone();
        let totals = add_up(state, now, &jobs);
        let able_workers = state.fleet.able_size(user, &needs).workers;
        let slots_each = u64::from(needs.alternatives[0].cpus);

        let user_slots = leftovers.slots_of_user(state, user);
        let allowed = *user_slots / u64::from(needs.fewest_cpus());
        let possible = totals.possible_chunks.min(allowed);
        let useful = totals.measured_chunks + totals.unmeasured_chunks.min(MOST_UNMEASURED_CHUNKS);
        let reading = Reading {
            estimate: totals.running_chunks + possible.min(useful as u64),
            ceiling: totals.running_chunks.saturating_add(possible),
            is_urgent: able_workers == 0,
        };
        let mut steady = earlier.remove(&key).unwrap_or_default();
        let at_once = steady.update(now, reading);
        history.0.insert(key, steady);
        let more_chunks = at_once.saturating_sub(totals.running_chunks);
        *user_slots = user_slots.saturating_sub(more_chunks.saturating_mul(slots_each));

        let not_taken = match totals.waiting_job {
            Some(job) => leftovers.give_to_free_slots(state, now, job, more_chunks),
            None => 0,
        };
        let workers_missing = match possible {
            0 => 0,
            _ => totals.min_workers.saturating_sub(able_workers),
        };
        queues.push(QueueDemand {
            user,
            needs,
            chunks_wanted: not_taken.max(workers_missing),
            slots_busy: totals.slots_busy,
            workers_missing,
            learnt_memory_bytes: totals.learnt_memory_bytes,
            work_seconds: (totals.unmeasured_chunks == 0.0).then_some(totals.work_seconds),
        });
    }
    queues
}

/// The jobs that have run or could, without a pass over all that are queued.
fn jobs_by_queue(state: &State) -> BTreeMap<QueueKey, BTreeSet<JobKey>> {
    let mut jobs: Vec<_> = state.leases.jobs().chain(state.speeds.jobs()).collect();
    for user in state.queue.users() {
        for (_, queue) in state.queue.queues_of(user) {
            jobs.extend(queue.ready_by_level().flatten().take(JOBS_TO_LOOK_AT));
            jobs.extend(queue.lacking_workers().take(JOBS_TO_LOOK_AT));
        }
    }
    let mut by_queue = BTreeMap::<QueueKey, BTreeSet<JobKey>>::new();
    for key in jobs {
        let settings = state.jobs[key].settings();
        let queue = (settings.user, settings.needs.clone());
        by_queue.entry(queue).or_default().insert(key);
    }
    by_queue
}

fn add_up(state: &State, now: Micros, jobs: &BTreeSet<JobKey>) -> Totals {
    let mut totals = Totals::default();
    for &key in jobs {
        let job = &state.jobs[key];
        let demand = job_demand(state, now, key);
        let running = state.leases.of_job(key).filter(|it| !it.is_reserved());
        totals.slots_busy += running.map(|it| u64::from(it.weight.cpus)).sum::<u64>();
        totals.running_chunks += demand.running_chunks;
        // While the store is full, no chunk can start.
        if demand.possible_chunks == 0 || state.is_store_full {
            continue;
        }
        totals.possible_chunks = totals
            .possible_chunks
            .saturating_add(demand.possible_chunks);
        match demand.work_seconds {
            Some(seconds) => {
                totals.measured_chunks += demand.useful_chunks;
                totals.work_seconds += seconds;
            }
            None => totals.unmeasured_chunks += demand.useful_chunks,
        }
        let learnt = job.observed().map_or(0, |it| it.memory.bytes(0));
        totals.learnt_memory_bytes = totals.learnt_memory_bytes.max(learnt);
        if !job.is_runnable() {
            totals.min_workers = totals.min_workers.max(job.settings().min_workers.into());
        }
        totals.waiting_job.get_or_insert(key);
    }
    totals
}

impl Leftovers {
    fn slots_of_user(&mut self, state: &State, user: UserKey) -> &mut u64 {
        self.slots_of_users.entry(user).or_insert_with(|| {
            let most = state.queue.max_slots(user).map_or(u64::MAX, u64::from);
            most.saturating_sub(state.queue.view(user).busy_slots.into())
        })
    }

    /// Fills the free slots that would take the job's items, and gives how many chunks are left.
    fn give_to_free_slots(&mut self, state: &State, now: Micros, key: JobKey, chunks: u64) -> u64 {
        let job = &state.jobs[key];
        let settings = job.settings();
        let next_span = job.ready_spans().next();
        let history = next_span.map_or_else(History::default, |it| it.history.clone());
        let mut left = chunks;
        for worker_key in state.fleet.able_workers(settings.user, &settings.needs) {
            if left == 0 {
                break;
            }
            let worker = state.fleet.worker(worker_key);
            if !worker.has_free_slot() || state.track_records.is_quarantined(now, key, worker_key) {
                continue;
            }
            let hardware = worker.hardware();
            let room = self.room_of_workers.entry(worker_key);
            let room = room.or_insert_with(|| worker.free());
            for (alternative, &stated) in (0..).zip(&settings.needs.alternatives) {
                let place = Place {
                    worker: worker_key,
                    alternative,
                };
                let is_out_of_time = offers::time_lack(state, now, key, place, &history).is_some();
                if is_out_of_time || !hardware.could_hold(stated) {
                    continue;
                }
                let weight = Resources {
                    memory: offers::memory_need(job, hardware, stated.memory, &history),
                    ..stated
                };
                let fitting = take_all_that_fit(&mut room.clone(), weight);
                let taken = left.min(fitting.into());
                for _ in 0..taken {
                    *room -= weight;
                }
                left -= taken;
            }
        }
        left
    }
}
