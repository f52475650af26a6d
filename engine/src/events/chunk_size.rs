//! Gathers the measurements for a new chunk, and has the rules in `sizing` decide.

use paceline_protocol::SizeRule;
use paceline_workload::Kind;

use crate::{
    keys::WorkerKey,
    offers::{Source, Work},
    sizing::{self, Discovery, Measurements, Size},
    speeds::Pace,
    state::State,
    time::{Micros, seconds},
};

/// Only a chunk's report shows that its job makes progress, so reports must come well within a stall timeout.
const CHUNKS_PER_STALL_TIMEOUT: f64 = 4.0;
/// A chunk takes at most this part of the time that its worker has left.
const PART_OF_TIME_LEFT: f64 = 0.5;

/// The slot that a chunk is for.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub worker: WorkerKey,
    /// How long its present chunk will still run; `None` if it is free now.
    pub free_in_seconds: Option<f64>,
    /// How many of the worker's slots are free and ask together with this one, itself included.
    free_slots: u32,
}

impl Slot {
    pub fn free(worker: WorkerKey, free_slots: u32) -> Self {
        Self {
            worker,
            free_in_seconds: None,
            free_slots,
        }
    }

    pub fn busy(worker: WorkerKey, free_in_seconds: f64) -> Self {
        Self {
            worker,
            free_in_seconds: Some(free_in_seconds),
            free_slots: 0,
        }
    }
}

pub(super) fn chunk_size(state: &mut State, now: Micros, work: Work, slot: Slot) -> Size {
    match work.source {
        Source::Frontier => {
            let job = &state.jobs[work.job];
            let items = job.fresh_items();
            let start = job.progress().frontier;
            allowed_size(state, now, work, slot, start).at_most(items, SizeRule::Leftover)
        }
        Source::Returned {
            start,
            items,
            suspect_limit,
            ..
        } => allowed_size(state, now, work, slot, start)
            .at_most(items, SizeRule::Leftover)
            .at_most(suspect_limit.unwrap_or(items), SizeRule::Suspect),
        Source::Overdue(chunk) => {
            let original = state.leases.get(chunk).expect("an overdue lease");
            Size {
                items: original.span.size(),
                rule: SizeRule::Repeat,
                time_limit_seconds: original.time_limit_seconds,
                expected_seconds: None,
            }
        }
    }
}

/// The size of a chunk that begins with the item `start`, if there were enough items in one piece.
fn allowed_size(state: &mut State, now: Micros, work: Work, slot: Slot, start: u64) -> Size {
    let mut size = wanted_size(state, now, work, slot);
    let job = &state.jobs[work.job];
    if job.settings().max_starts_per_second.is_some() {
        size = size.at_most(1, SizeRule::Maximum);
    }
    if let Some(limit) = items_before_leaving(state, now, size, slot) {
        size = size.at_most(limit, SizeRule::Taper);
    }
    let Some(observed) = job.observed() else {
        return size;
    };
    if let Some(limit) = observed.slow_spots.chunk_limit(start) {
        size = size.at_most(limit, SizeRule::AfterSlowItem);
    }
    if let Some(limit) = observed.failed_sizes.chunk_limit(slot.worker) {
        size = size.at_most(limit, SizeRule::Growth);
    }
    let worker_bytes = state.fleet.worker(slot.worker).hardware().memory();
    if let Some(limit) = observed.memory.chunk_limit(worker_bytes.unwrap_or(0)) {
        size = size.at_most(limit, SizeRule::Memory);
    }
    size
}

/// For a worker that is about to leave: how many of the chunk's items surely end before it does.
fn items_before_leaving(state: &State, now: Micros, size: Size, slot: Slot) -> Option<u64> {
    let leaves_at = state.fleet.worker(slot.worker).leaves_at()?;
    let seconds_left = seconds(leaves_at - now) - slot.free_in_seconds.unwrap_or(0.0);
    let part = PART_OF_TIME_LEFT * seconds_left / size.expected_seconds?;
    Some(((part * size.items as f64) as u64).max(1))
}

/// The size that follows from the worker's speed and the time that the job has left.
fn wanted_size(state: &mut State, now: Micros, work: Work, slot: Slot) -> Size {
    let key = work.job;
    let place = work.place(slot.worker);
    let job = &state.jobs[key];
    let shape = job.settings().shape;
    let mut target_seconds = f64::from(job.settings().target_seconds);
    if let Some(timeout) = state.settings.stall_timeout(job.settings()) {
        target_seconds = target_seconds.min(seconds(timeout) / CHUNKS_PER_STALL_TIMEOUT);
    }
    let worker = state.fleet.worker(slot.worker);
    let speeds = state
        .speeds
        .for_sizing(key, job.settings(), &state.fleet, place);

    if shape.kind == Kind::Discovering {
        let discovery = Discovery {
            pending_items: job.pending_items(),
            able_slots: speeds.able_slots(),
            age_seconds: seconds(now - job.progress().started_at.unwrap_or(now)),
            round_trip_seconds: worker.round_trip_seconds(),
        };
        return sizing::spread_size(shape, target_seconds, discovery);
    }
    let Some(pace) = speeds.pace(place) else {
        return sizing::first_size(shape, target_seconds);
    };
    let pending_items = job.pending_items() as f64;
    let items_left = pending_items + state.leases.in_flight(key).items_left(now);
    let expected_slots = expected_slots(state, work, slot, pace);
    let seconds_left = items_left / expected_slots.rate;
    sizing::measured_size(&Measurements {
        shape,
        target_seconds,
        rate: pace.rate(),
        speed_up: pace.speed_up(),
        proven_items: pace.proven_items(),
        fixed_seconds: pace.fixed_seconds(),
        most_fixed_seconds: pace.most_fixed_seconds(),
        round_trip_seconds: worker.round_trip_seconds(),
        fetches_ahead: worker.hides_round_trips(),
        seconds_left: (seconds_left - slot.free_in_seconds.unwrap_or(0.0)).max(0.0),
        pending_items,
        total_items: job.progress().total.unwrap_or(0) as f64,
        job_slots: expected_slots.chunks_at_once as f64,
        job_rate: expected_slots.rate,
    })
}

/// What a job can expect from all the slots that it will get.
struct ExpectedSlots {
    chunks_at_once: u64,
    /// The items a second of them all.
    rate: f64,
}

fn expected_slots(state: &State, work: Work, slot: Slot, pace: Pace) -> ExpectedSlots {
    let job = &state.jobs[work.job];
    let user = job.settings().user;
    let cpus = work.fit.weight.cpus;
    let in_flight = state.leases.in_flight(work.job);
    let running_chunks = in_flight.running_chunks as u64;
    let for_user = u64::from(state.queue.slots_allowed(user) / cpus);
    if for_user.min(state.chunks_allowed(work.job, job)) <= 1 {
        // No slot can join those that it has, however fast the others are.
        return ExpectedSlots {
            chunks_at_once: running_chunks + 1,
            rate: in_flight.rate() + pace.rate(),
        };
    }
    let speeds = state.speeds.of_job(work.job).expect("a job with a pace");
    let broken_slots = state.track_records.quarantined_slots(work.job);
    let mut chunks_at_once = (speeds.able_slots()).saturating_sub(broken_slots / u64::from(cpus));
    if !state.queue.is_uncontested(user) {
        // Beside other jobs, it can count only on the slots that it has and those that are idle.
        let idle_slots =
            state.fleet.group_of(slot.worker).idle_slots() + u64::from(slot.free_slots);
        chunks_at_once = chunks_at_once.min(running_chunks + idle_slots / u64::from(cpus));
    }
    let mean_rate = speeds.mean_rate().unwrap_or(0.0);
    ExpectedSlots {
        chunks_at_once,
        rate: (mean_rate * chunks_at_once as f64).max(pace.rate()),
    }
}
