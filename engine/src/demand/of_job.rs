//! How many chunks one job could use at once.

use paceline_workload::Kind;

use crate::{
    jobs::{Job, Phase},
    keys::JobKey,
    state::State,
    time::{Micros, seconds},
};

/// A built-in job shows its speed within a moment, so until then it asks for no more than this.
const CHUNKS_TO_MEASURE_WITH: u64 = 8;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct JobDemand {
    pub running_chunks: u64,
    /// The most chunks that could run beside those, by the job's items and its `max_running`.
    pub possible_chunks: u64,
    /// How many of those would shorten the job. Fractions add up over many small jobs.
    pub useful_chunks: f64,
    /// One slot's time for the items that wait. `None` if some wait and nothing tells how long they take.
    pub work_seconds: Option<f64>,
}

pub(super) fn job_demand(state: &State, now: Micros, key: JobKey) -> JobDemand {
    let job = &state.jobs[key];
    let settings = job.settings();
    let in_flight = state.leases.in_flight(key);
    let running_chunks = in_flight.running_chunks as u64;
    let waiting_items = if could_use_slots(job) {
        // A reserved chunk is taken back for a slot that would otherwise idle.
        startable_items(job) + in_flight.reserved_items()
    } else {
        0
    };
    let most_running = settings.max_running.map_or(u64::MAX, u64::from);
    let possible_chunks = waiting_items.min(most_running.saturating_sub(running_chunks));
    if possible_chunks == 0 {
        return JobDemand {
            running_chunks,
            work_seconds: Some(0.0),
            ..JobDemand::default()
        };
    }

    let least_item_seconds = least_item_seconds(state, now, key);
    let item_seconds = measured_item_seconds(job).map(|it| it.max(least_item_seconds));
    let work_seconds = item_seconds.map(|seconds| seconds * waiting_items as f64);
    let mut useful_chunks = match work_seconds {
        // A further slot must get at least one chunk's worth of work.
        Some(seconds) => seconds / f64::from(settings.target_seconds),
        None if settings.shape.user_code => waiting_items as f64,
        None => {
            let first_items = u64::from(settings.shape.first_chunk_items).max(1);
            let first_chunks = waiting_items.div_ceil(first_items);
            first_chunks.min(CHUNKS_TO_MEASURE_WITH) as f64
        }
    };
    if let Some(starts_per_second) = settings.max_starts_per_second {
        let at_once = starts_per_second * item_seconds.unwrap_or(least_item_seconds);
        useful_chunks = useful_chunks.min(at_once.ceil() - running_chunks as f64);
    }
    let fewest_chunks = if running_chunks == 0 { 1.0 } else { 0.0 };
    JobDemand {
        running_chunks,
        possible_chunks,
        useful_chunks: useful_chunks.clamp(fewest_chunks, possible_chunks as f64),
        work_seconds,
    }
}

/// A job that waits for its `min_workers` counts, because only more workers can start it.
fn could_use_slots(job: &Job) -> bool {
    matches!(job.phase(), Phase::Active | Phase::TooFewWorkers) && !job.is_paused()
}

/// The pending items, without those that wait out a retry's delay.
fn startable_items(job: &Job) -> u64 {
    let delayed: u64 = job.delayed_spans().map(|span| span.size()).sum();
    job.pending_items() - delayed
}

/// One item of a job that discovers its items may hide a million more, so its speed says nothing.
fn measured_item_seconds(job: &Job) -> Option<f64> {
    if job.settings().shape.kind == Kind::Discovering {
        return None;
    }
    job.observed()?.item_time.mean_seconds()
}

/// If every running chunk has already taken this long for each item, the next items will too.
fn least_item_seconds(state: &State, now: Micros, key: JobKey) -> f64 {
    let running = state.leases.of_job(key).filter(|it| !it.is_reserved());
    let so_far = running.map(|lease| seconds(now - lease.since) / lease.span.size() as f64);
    so_far.min_by(f64::total_cmp).unwrap_or(0.0)
}
