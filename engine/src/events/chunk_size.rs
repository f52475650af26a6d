//! Gathers the measurements for a new chunk, and has the rules in `sizing` decide.

use paceline_protocol::SizeRule;
use paceline_workload::Kind;

use super::placement::{Source, Work};
use crate::{
    keys::{JobKey, WorkerKey},
    sizing::{self, Discovery, Measurements, Size},
    speeds::Pace,
    state::State,
    time::{Micros, seconds},
};

/// Only a chunk's report shows that its job makes progress, so reports must come well within a stall timeout.
const CHUNKS_PER_STALL_TIMEOUT: f64 = 4.0;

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
            let items = state.jobs[work.job].fresh_items();
            wanted_size(state, now, work.job, slot).at_most(items, SizeRule::Leftover)
        }
        Source::Returned {
            items,
            suspect_limit,
            ..
        } => wanted_size(state, now, work.job, slot)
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

/// The size that the chunk would have if there were enough items in one piece.
fn wanted_size(state: &mut State, now: Micros, key: JobKey, slot: Slot) -> Size {
    let job = &state.jobs[key];
    let shape = job.settings().shape;
    let mut target_seconds = f64::from(job.settings().target_seconds);
    if let Some(timeout) = state.settings.stall_timeout(job.settings()) {
        target_seconds = target_seconds.min(seconds(timeout) / CHUNKS_PER_STALL_TIMEOUT);
    }
    let worker = state.fleet.worker(slot.worker);
    let speeds = state
        .speeds
        .for_sizing(key, job.settings(), &state.fleet, slot.worker);

    if shape.kind == Kind::Discovering {
        let discovery = Discovery {
            pending_items: job.pending_items(),
            able_slots: speeds.able_slots(),
            age_seconds: seconds(now - job.progress().started_at.unwrap_or(now)),
            round_trip_seconds: worker.round_trip_seconds(),
        };
        return sizing::spread_size(shape, target_seconds, discovery);
    }
    let Some(pace) = speeds.pace(slot.worker) else {
        return sizing::first_size(shape, target_seconds);
    };
    let pending_items = job.pending_items() as f64;
    let items_left = pending_items + state.leases.in_flight(key).items_left(now);
    let seconds_left = items_left / job_rate(state, key, slot, pace);
    sizing::measured_size(&Measurements {
        shape,
        target_seconds,
        rate: pace.rate(),
        speed_up: pace.speed_up(),
        proven_items: pace.proven_items(),
        fixed_seconds: pace.fixed_seconds(),
        round_trip_seconds: worker.round_trip_seconds(),
        fetches_ahead: worker.hides_round_trips(),
        seconds_left: (seconds_left - slot.free_in_seconds.unwrap_or(0.0)).max(0.0),
        pending_items,
    })
}

/// The items a second that the job can expect from all the slots that it will get.
fn job_rate(state: &State, key: JobKey, slot: Slot, pace: Pace) -> f64 {
    let settings = state.jobs[key].settings();
    let user = settings.user;
    let weight = settings.needs.weight;
    let in_flight = state.leases.in_flight(key);
    let room_after_this = state.queue.room(user).without(weight);
    let reaches_user_cap = !weight.fits_in(room_after_this);
    if reaches_user_cap {
        // No slot can join those that it has, however fast the others are.
        return in_flight.rate() + pace.rate();
    }
    let speeds = state.speeds.of_job(key).expect("a job with a pace");
    let broken_slots = state.track_records.quarantined_slots(key);
    let mut slots = speeds.able_slots().saturating_sub(broken_slots);
    if !state.queue.is_uncontested(user) {
        // Beside other jobs, it can count only on the slots that it has and those that are idle.
        let idle_slots =
            state.fleet.group_of(slot.worker).idle_slots() + u64::from(slot.free_slots);
        slots = slots.min(in_flight.running_chunks as u64 + idle_slots);
    }
    let chunks_at_once = slots / u64::from(weight.cpus);
    (speeds.mean_rate() * chunks_at_once as f64).max(pace.rate())
}
