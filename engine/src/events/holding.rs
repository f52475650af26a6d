//! Keeps the parts in step as a lease begins, changes and ends, and as its items come back.

use paceline_protocol::{Outcome, Resources};

use crate::{
    effect::Effect,
    keys::{ChunkKey, JobKey},
    lease::Lease,
    rates,
    span::Span,
    state::State,
    time::{Micros, micros, seconds},
    timers::Timer,
};

/// A chunk is overdue when it has passed its time limit by half, and by at least these margins.
const OVERDUE_ROUND_TRIPS: f64 = 4.0;
const OVERDUE_SECONDS: f64 = 0.5;

/// How a lease ends.
#[derive(Clone, Copy)]
pub(super) struct LeaseEnd {
    pub outcome: Outcome,
    /// The items that it counts.
    pub done: u64,
    /// When its slot came free.
    pub at: Micros,
}

impl LeaseEnd {
    pub fn with_nothing_done(outcome: Outcome, at: Micros) -> Self {
        Self {
            outcome,
            done: 0,
            at,
        }
    }
}

/// Adds a lease, new or from the store, whose items are not pending.
pub(super) fn begin(state: &mut State, now: Micros, lease: Lease) {
    let expires_at = state.settings.lease_end(now);
    state
        .timers
        .set(expires_at, Timer::LeaseExpiry(lease.chunk));
    charge(state, now, &lease);
    if !lease.is_reserved() {
        watch_running(state, now, &lease);
    }
    state.leases.insert(lease, expires_at);
}

/// Replaces a lease with a running one of the same chunk.
pub(super) fn change(state: &mut State, now: Micros, old: &Lease, new: Lease) {
    discharge(state, now, old);
    charge(state, now, &new);
    if old.is_reserved() {
        watch_running(state, now, &new);
    }
    state.leases.replace(new);
}

/// Removes a lease that exists. What becomes of its unfinished items is up to the caller.
pub(super) fn end(state: &mut State, now: Micros, chunk: ChunkKey, end: LeaseEnd) -> Lease {
    let lease = state.leases.remove(chunk);
    let user = state.jobs[chunk.job].settings().user;

    // Each of these may have kept a waiting request from getting work.
    let was_worker_full = state.fleet.worker(lease.worker).is_at_lease_limit();
    let is_user_capped = state.queue.max_slots(user).is_some();
    let is_suspect = lease.span.history.is_suspect();
    state.may_have_new_work |= was_worker_full || is_user_capped || is_suspect;
    // A worker without a dispatcher has a request waiting for each slot that lacked memory or GPUs.
    let worker = state.fleet.worker(lease.worker);
    state.may_have_new_work |= lease.weight != Resources::ONE_SLOT && worker.has_plain_waiter();

    discharge(state, now, &lease);
    if matches!(
        end.outcome,
        Outcome::Canceled | Outcome::Superseded | Outcome::Lost
    ) {
        // The worker did not ask for this, so only a request that waits can refill its capacity.
        for waiter in state.fleet.capacity_waiters(lease.worker) {
            state.fleet.join_line(lease.worker, waiter);
            state.may_have_new_work = true;
        }
    }
    // A lost lease may be resumed, and all its time is counted when it then ends.
    if !lease.is_reserved() && end.outcome != Outcome::Lost {
        let slots = state.charge(&lease).slots();
        let held_seconds = seconds(end.at - lease.since).max(0.0);
        state.queue.add_slot_seconds(user, slots * held_seconds);
    }
    state.fleet.worker_mut(lease.worker).note_lease_end(now);
    state.effects.push(Effect::LeaseEnded {
        chunk,
        worker: lease.worker,
        outcome: end.outcome,
        done: end.done,
        at: end.at,
        was_narrowed: lease.is_narrowed,
    });
    lease
}

/// Ends a lease that delivered nothing, through no fault of its items.
pub(super) fn cancel(state: &mut State, now: Micros, chunk: ChunkKey, outcome: Outcome) {
    let has_twin = state.leases.twin(chunk).is_some();
    let lease = end(state, now, chunk, LeaseEnd::with_nothing_done(outcome, now));
    if !has_twin {
        put_back(state, chunk.job, lease.span);
    }
}

/// Gives items back to their job, to be leased again. The span may be empty.
pub(super) fn put_back(state: &mut State, job: JobKey, span: Span) {
    if span.size() == 0 {
        return;
    }
    if span.is_delayed() {
        state
            .timers
            .set(span.not_before, Timer::Retry(job, span.start));
    }
    state.jobs[job].put_back(job, span, &mut state.effects);
    state.effects.push(Effect::Progressed(job));
    state.may_have_new_work = true;
}

/// Counts a lease against its worker and its user.
fn charge(state: &mut State, now: Micros, lease: &Lease) {
    let user = state.jobs[lease.chunk.job].settings().user;
    state.fleet.worker_mut(lease.worker).add_lease(lease);
    let charge = state.charge(lease);
    state.queue.add_lease(now, user, lease, charge);
}

fn discharge(state: &mut State, now: Micros, lease: &Lease) {
    let user = state.jobs[lease.chunk.job].settings().user;
    state.fleet.worker_mut(lease.worker).remove_lease(lease);
    let charge = state.charge(lease);
    state.queue.remove_lease(now, user, lease, charge);
}

/// Starts the clocks that tell when a chunk that is about to run is stalled or overdue.
fn watch_running(state: &mut State, now: Micros, lease: &Lease) {
    rates::begin_marks(state, now, lease.chunk.job);
    let job = &mut state.jobs[lease.chunk.job];
    if state.leases.in_flight(lease.chunk.job).running_chunks == 0 {
        job.note_progress(now);
        state.stall_clocks.run(now, lease.chunk.job);
    }
    if job.settings().shape.speculate {
        let round_trip = state.fleet.worker(lease.worker).round_trip_seconds();
        let margin = (lease.time_limit_seconds / 2.0)
            .max(OVERDUE_ROUND_TRIPS * round_trip)
            .max(OVERDUE_SECONDS);
        let overdue_at = now + micros(lease.time_limit_seconds + margin);
        state.timers.set(overdue_at, Timer::Overdue(lease.chunk));
    }
}
