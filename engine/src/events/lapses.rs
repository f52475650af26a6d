//! A lease runs out, and may go on after all if its worker comes back still holding it.

use paceline_protocol::Outcome;

use super::{
    holding::{self, LeaseEnd},
    lifecycle, retries,
};
use crate::{
    effect::Effect,
    fleet::FORGET_SECONDS,
    jobs::Phase,
    keys::{ChunkKey, WorkerKey},
    lease::{Lease, LeaseState},
    leases::Lapsed,
    state::State,
    time::{Micros, micros},
    timers::Timer,
};

/// A worker that was silent may have slept, and so be no further than it was. It gets its items
/// back from a worker that has run them for at most this many leases longer than that.
const HEAD_START_LEASES: f64 = 6.0;
/// The store keeps only a job's latest chunks, which are more than these.
const MOST_CHUNKS_SINCE: u64 = 100_000;

/// The lease's timer is due. Heartbeats do not move timers, so the lease may have been renewed.
pub(super) fn check_expiry(state: &mut State, now: Micros, chunk: ChunkKey) {
    let Some(expires_at) = state.leases.expires_at(chunk) else {
        return;
    };
    if expires_at > now {
        return state.timers.set(expires_at, Timer::LeaseExpiry(chunk));
    }
    let has_twin = state.leases.twin(chunk).is_some();
    let end = LeaseEnd::with_nothing_done(Outcome::Lost, now);
    let lease = holding::end(state, now, chunk, end);
    if !has_twin {
        retries::after_loss(state, now, &lease);
        remember(state, now, lease);
    }
    lifecycle::review(state, now, chunk.job);
}

/// The worker says that it still runs this chunk. If the lease has lapsed it is resumed, unless
/// another worker has got well ahead with its items.
pub(super) fn resume_if_ahead(state: &mut State, now: Micros, worker: WorkerKey, chunk: ChunkKey) {
    let Some(lapsed) = state.lapsed.get(worker, chunk) else {
        return;
    };
    let ran_for = lapsed.silent_since - lapsed.lease.since;
    let head_start = micros(HEAD_START_LEASES * state.settings.lease_seconds);
    let is_behind = |rival: &Lease| now - rival.since <= ran_for + head_start;
    if rivals(state, &lapsed.lease).all(is_behind) {
        resume(state, now, worker, chunk);
    }
}

/// Gives a lapsed lease back to its worker, unless any of its items has been counted. The leases
/// that have taken them over end, so that users' code does not go on running in two places.
pub(crate) fn resume(state: &mut State, now: Micros, worker: WorkerKey, chunk: ChunkKey) {
    let Some(lapsed) = state.lapsed.get(worker, chunk) else {
        return;
    };
    let mut lease = lapsed.lease.clone();
    state.lapsed.remove(chunk);
    if !can_resume(state, &lease) {
        return;
    }
    let rival_chunks: Vec<_> = rivals(state, &lease).map(|rival| rival.chunk).collect();
    for rival in rival_chunks {
        holding::cancel(state, now, rival, Outcome::Superseded);
    }
    state.jobs[chunk.job].take_exactly(chunk.job, &lease.span, &mut state.effects);

    lease.repeats = None;
    lease.expected_seconds = None;
    if !lease.is_reserved() {
        let slot = state.fleet.worker(worker).lowest_free_slot();
        lease.state = LeaseState::Running { slot };
    }
    holding::begin(state, now, lease.clone());
    for waiter in state.fleet.capacity_waiters(worker) {
        // The worker has fewer idle slots than its waiting request had.
        state.fleet.join_line(worker, waiter);
    }
    state.effects.push(Effect::Progressed(chunk.job));
    state.effects.push(Effect::LeaseResumed(lease));
    lifecycle::requeue(state, chunk.job);
}

fn remember(state: &mut State, now: Micros, lease: Lease) {
    let forget_at = now + micros(FORGET_SECONDS);
    let timer = Timer::ForgetLapsed(lease.chunk);
    state.timers.set(forget_at, timer);
    let silent_since = state.fleet.worker(lease.worker).last_seen();
    state.lapsed.insert(Lapsed {
        lease,
        silent_since,
    });
}

fn can_resume(state: &State, lease: &Lease) -> bool {
    let chunk = lease.chunk;
    let job = &state.jobs[chunk.job];
    let leased = state.leases.distinct_spans(chunk.job).into_iter();
    let leased_items: u64 = leased.map(|span| span.overlap(&lease.span)).sum();
    let open_items = leased_items + job.pending_items_in(&lease.span);
    job.phase() == Phase::Active
        && job.progress().chunks - chunk.number < MOST_CHUNKS_SINCE
        && open_items == lease.span.size()
        // An earlier lease of these items may have been resumed already, and is further on.
        && rivals(state, lease).all(|rival| rival.chunk.number > chunk.number)
        && state.fleet.get(lease.worker).is_some()
}

/// The leases that hold any of a lapsed lease's items.
fn rivals<'a>(state: &'a State, lapsed: &'a Lease) -> impl Iterator<Item = &'a Lease> {
    let leases = state.leases.of_job(lapsed.chunk.job);
    leases.filter(|lease| lease.span.overlap(&lapsed.span) > 0)
}
