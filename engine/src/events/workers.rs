//! Workers join, show that they live, go silent and leave.

use paceline_protocol::Outcome;

use super::{holding, lapses, lifecycle};
use crate::{
    effect::Effect,
    fleet::{Capacity, Liveness, NewWorker, Presence},
    keys::{ChunkKey, WorkerKey},
    state::State,
    time::Micros,
};

/// Adds a worker, which counts as lost until it is heard from.
pub(crate) fn add(state: &mut State, now: Micros, worker: NewWorker) {
    state.fleet.add(now, worker, &mut state.timers);
}

/// Notes a sign of life. It gives false if the worker is not registered.
pub(crate) fn hear_from(state: &mut State, now: Micros, key: WorkerKey) -> bool {
    if state.fleet.get(key).is_none() {
        return false;
    }
    let presence = state.fleet.hear_from(now, key, &mut state.timers);
    presence_changed(state, now, key, presence);
    true
}

pub(crate) fn heartbeat(state: &mut State, now: Micros, key: WorkerKey, chunks: &[ChunkKey]) {
    if !hear_from(state, now, key) {
        return;
    }
    if chunks.is_empty() {
        state.fleet.expect_idle_heartbeats(key);
    }
    let expires_at = state.settings.lease_end(now);
    for &chunk in chunks {
        lapses::resume_if_ahead(state, now, key, chunk);
        state.leases.renew(key, chunk, expires_at);
    }
}

pub(crate) fn set_capacity(state: &mut State, key: WorkerKey, capacity: Capacity) {
    if state.fleet.get(key).is_some() {
        state.fleet.worker_mut(key).set_capacity(capacity);
    }
}

pub(crate) fn set_leaving_time(state: &mut State, key: WorkerKey, leaves_at: Micros) {
    if state.fleet.get(key).is_some() {
        state.fleet.worker_mut(key).set_leaving_time(leaves_at);
    }
}

pub(crate) fn renew_all(state: &mut State, now: Micros) {
    state.stall_clocks.restart_all(now);
    let expires_at = state.settings.lease_end(now);
    for key in state.fleet.renew_all(now) {
        for chunk in state.fleet.worker(key).chunks() {
            state.leases.renew(key, chunk, expires_at);
        }
    }
}

pub(crate) fn set_draining(state: &mut State, now: Micros, key: WorkerKey, is_draining: bool) {
    if state.fleet.get(key).is_some() {
        let presence = state.fleet.set_draining(key, is_draining);
        presence_changed(state, now, key, presence);
    }
}

pub(crate) fn remove(state: &mut State, now: Micros, key: WorkerKey) {
    if state.fleet.get(key).is_none() {
        return;
    }
    set_draining(state, now, key, true);
    // These are the requests that began to wait while it was draining.
    let waiters = state.fleet.end_waits(key);
    state
        .effects
        .extend(waiters.into_iter().map(Effect::WaitEnded));
    let chunks: Vec<_> = state.fleet.worker(key).chunks().collect();
    for chunk in chunks {
        holding::cancel(state, now, chunk, Outcome::Canceled);
        lifecycle::review(state, now, chunk.job);
    }
    if let Some(group) = state.fleet.remove(key, &mut state.timers) {
        state.queue.remove_group(group);
    }
    state.speeds.remove_worker(key);
    state.track_records.remove_worker(key);
    // Items may have been kept for this worker while it was awaited.
    state.may_have_new_work = true;
    state.effects.push(Effect::WorkerGone(key));
}

/// The worker's timer is due.
pub(super) fn check_liveness(state: &mut State, now: Micros, key: WorkerKey) {
    match state.fleet.check_liveness(now, key, &mut state.timers) {
        Liveness::Alive => {}
        Liveness::Lost => {
            state.effects.push(Effect::WorkerLost(key));
            let presence = state.fleet.update_presence(key);
            presence_changed(state, now, key, presence);
        }
        Liveness::NoLongerAwaited => state.may_have_new_work = true,
        Liveness::Forgotten => remove(state, now, key),
    }
}

fn presence_changed(state: &mut State, now: Micros, key: WorkerKey, presence: Presence) {
    match presence {
        Presence::Unchanged => {}
        Presence::Joined => {
            state.may_have_new_work = true;
            lifecycle::start_jobs_with_enough_workers(state, now);
        }
        Presence::Left(waiters) => {
            state.earmarks.remove(key);
            state
                .effects
                .extend(waiters.into_iter().map(Effect::WaitEnded));
            // A retry that was kept for this worker may now go to one where it has failed.
            state.may_have_new_work = true;
        }
    }
}
