//! The rate that a job really gets, the time that it has left, and the items that are stuck.

use paceline_workload::Kind;

use crate::{
    keys::{JobKey, WorkerKey},
    lease::Lease,
    state::State,
    time::{Micros, seconds},
};

/// An item is stuck once it has run for this long, and this many times as long as expected.
const STUCK_SECONDS: f64 = 5.0;
const STUCK_FACTOR: f64 = 10.0;
/// On a worker that has finished no item, it may just be that the worker is slow.
const STUCK_FACTOR_ON_NEW_WORKER: f64 = 100.0;
/// A chunk that should have ended is taken to have this part of its time still to go.
const LEAST_PART_LEFT: f64 = 0.05;
const MOST_STUCK_ITEMS: usize = 5;

/// What people see of how a job runs now.
#[derive(Clone, Debug, Default)]
pub struct JobView {
    pub running_chunks: usize,
    /// What it has got lately.
    pub items_per_second: Option<f64>,
    pub eta_seconds: Option<f64>,
    /// The few that have run longest.
    pub stuck_items: Vec<Stuck>,
    /// What is set aside for each item because of their peaks.
    pub learnt_memory_bytes: Option<u64>,
}

/// An item that has run far longer than the others of its job.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stuck {
    /// Of a chunk that has several, the first.
    pub item: u64,
    pub worker: WorkerKey,
    pub seconds: f64,
}

/// How far a running chunk is thought to have come.
struct ChunkProgress {
    items: f64,
    /// `None` while nothing tells.
    seconds_left: Option<f64>,
}

/// Sets the first mark of a job whose chunk begins to run, unless it has one.
pub(crate) fn begin_marks(state: &mut State, now: Micros, key: JobKey) {
    if state.jobs[key].observed_mut().marks.is_empty() {
        mark_progress(state, now, key);
    }
}

/// Notes how far the job has come, unless that was done a moment ago.
pub(crate) fn mark_progress(state: &mut State, now: Micros, key: JobKey) {
    if state.jobs[key].observed_mut().marks.is_due(now) {
        let items = items_so_far(state, now, key);
        state.jobs[key].observed_mut().marks.add(now, items);
    }
}

pub(crate) fn job_view(state: &State, now: Micros, key: JobKey) -> JobView {
    let Some(job) = state.jobs.get(key) else {
        return JobView::default();
    };
    let Some(observed) = job.observed() else {
        return JobView::default();
    };
    let running_chunks = state.leases.in_flight(key).running_chunks;
    let mut stuck_items = stuck_items(state, now, key);
    let has_only_stuck_items = !stuck_items.is_empty() && stuck_items.len() == running_chunks;
    let waits_for_stuck_item = !stuck_items.is_empty() && job.pending_items() == 0;
    stuck_items.truncate(MOST_STUCK_ITEMS);

    let items = items_so_far(state, now, key);
    let mut rate = observed.marks.rate(now, items);
    if has_only_stuck_items || (job.is_paused() && running_chunks == 0) {
        rate = rate.map(|_| 0.0);
    }
    let can_foresee = job.is_runnable() && !waits_for_stuck_item;
    let steady_rate = rate.filter(|&rate| rate > 0.0 && can_foresee);
    let alternatives = job.settings().needs.alternatives.iter();
    let stated = alternatives.map(|it| it.memory).min().unwrap_or(0);
    JobView {
        running_chunks,
        items_per_second: rate,
        eta_seconds: steady_rate.map(|rate| seconds_left(state, now, key, items, rate)),
        stuck_items,
        learnt_memory_bytes: Some(observed.memory.bytes(stated)).filter(|&bytes| bytes > stated),
    }
}

/// A job lasts until its rate has used up its items, and at least until its last chunk ends.
fn seconds_left(state: &State, now: Micros, key: JobKey, items_so_far: f64, rate: f64) -> f64 {
    let job = &state.jobs[key];
    let items_left = job.progress().total.unwrap_or(0) as f64 - items_so_far;
    let by_rate = items_left.max(0.0) / rate;
    let ends =
        running(state, key).filter_map(|lease| chunk_progress(state, now, lease).seconds_left);
    let all_items_run = job.pending_items() + state.leases.in_flight(key).reserved_items() == 0;
    match ends.max_by(f64::total_cmp) {
        Some(last_end) if all_items_run => last_end,
        last_end => by_rate.max(last_end.unwrap_or(0.0)),
    }
}

/// The items that are counted, and the parts of running chunks that should be done.
fn items_so_far(state: &State, now: Micros, key: JobKey) -> f64 {
    let progress = state.jobs[key].progress();
    let under_way = running(state, key).map(|lease| chunk_progress(state, now, lease).items);
    (progress.done + progress.failed) as f64 + under_way.sum::<f64>()
}

fn chunk_progress(state: &State, now: Micros, lease: &Lease) -> ChunkProgress {
    let Some(expected) = expected_seconds(state, lease) else {
        return ChunkProgress {
            items: 0.0,
            seconds_left: None,
        };
    };
    let elapsed = seconds(now - lease.since).max(0.0);
    let seconds_left = (expected - elapsed).max(LEAST_PART_LEFT * elapsed);
    ChunkProgress {
        items: lease.span.size() as f64 * elapsed / (elapsed + seconds_left),
        seconds_left: Some(seconds_left),
    }
}

/// Longest first. In a job that has stalled, that includes items with nothing to compare with.
fn stuck_items(state: &State, now: Micros, key: JobKey) -> Vec<Stuck> {
    let job = &state.jobs[key];
    let has_stalled = seconds(now - job.progressed_at()) >= state.settings.stall_seconds;
    let is_stuck = |lease: &&Lease| {
        let elapsed = seconds(now - lease.since);
        let Some(expected) = expected_seconds(state, lease) else {
            return has_stalled;
        };
        let factor = match state.speeds.pace(key, lease.place()) {
            Some(_) => STUCK_FACTOR,
            None => STUCK_FACTOR_ON_NEW_WORKER,
        };
        elapsed > factor * expected && (elapsed >= STUCK_SECONDS || has_stalled)
    };
    let stuck = running(state, key).filter(is_stuck).map(|lease| Stuck {
        item: lease.span.start,
        worker: lease.worker,
        seconds: seconds(now - lease.since),
    });
    let mut stuck: Vec<_> = stuck.collect();
    stuck.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
    stuck
}

fn expected_seconds(state: &State, lease: &Lease) -> Option<f64> {
    // One such item may hide a million more, so a rate says nothing of it.
    if state.jobs[lease.chunk.job].settings().shape.kind == Kind::Discovering {
        return None;
    }
    let by_rate = || {
        let rate = state.speeds.rate(lease.chunk.job, lease.place())?;
        Some(lease.span.size() as f64 / rate)
    };
    lease.expected_seconds.or_else(by_rate)
}

/// The job's running chunks, without those that repeat another.
fn running(state: &State, key: JobKey) -> impl Iterator<Item = &Lease> {
    let is_repeat = |it: &Lease| it.repeats.is_some() && state.leases.twin(it.chunk).is_some();
    let leases = state.leases.of_job(key);
    leases.filter(move |lease| !lease.is_reserved() && !is_repeat(lease))
}
