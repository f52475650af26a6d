//! Frees leased items for slots that have found no work.
//!
//! The taper cannot foresee that a job's last items are cheap. A slow worker may then hold a
//! full-length chunk while all the others have finished. Asking for it back runs nothing twice.
//! A job that discovers its items depends on this, since nothing tells how much one of them hides.

use paceline_workload::Kind;

use crate::{
    effect::Effect,
    keys::{ChunkKey, JobKey, WorkerKey},
    offers::{self, Search},
    state::State,
    time::{Micros, micros},
};

/// Giving items back and leasing them again takes a few round trips. A running chunk is recalled
/// only if it has at least this long to go, or is this late.
const ROUND_TRIPS_TO_GAIN: f64 = 4.0;
/// An expected end is inexact, so a chunk that has one must also be this far from it.
const SECONDS_TO_GAIN: f64 = 0.1;

/// Asks back the reserved chunks of other workers that these idle slots could run now.
pub(super) fn take_back_reserved(state: &mut State, now: Micros, idle: WorkerKey, mut slots: u32) {
    let mut from = ChunkKey::first_of(JobKey(0));
    while slots > 0
        && let Some(lease) = state.leases.reserved_from(from)
    {
        let chunk = lease.chunk;
        let holder = lease.worker;
        if !would_run(state, now, idle, chunk.job) {
            from = ChunkKey::first_of(JobKey(chunk.job.0 + 1));
            continue;
        }
        if holder != idle {
            state.leases.mark_asked_back(chunk);
            state.effects.push(Effect::TakeBack(chunk, holder));
            slots -= 1;
        }
        from = ChunkKey {
            number: chunk.number + 1,
            ..ChunkKey::first_of(chunk.job)
        };
    }
}

/// Asks back a reserved chunk that should have started long ago.
pub(super) fn take_back_if_unstarted(state: &mut State, chunk: ChunkKey) {
    let reserved = state.leases.get(chunk).filter(|lease| lease.is_reserved());
    if let Some(holder) = reserved.map(|lease| lease.worker) {
        state.leases.mark_asked_back(chunk);
        state.effects.push(Effect::TakeBack(chunk, holder));
    }
}

/// For each idle slot, recalls a chunk of the worker's last job that is late or would end last.
pub(super) fn recall_running(state: &mut State, now: Micros, idle: WorkerKey, slots: u32) {
    let worker = state.fleet.worker(idle);
    let Some(key) = worker.last_job() else { return };
    let Some(job) = state.jobs.get(key) else {
        return;
    };
    let kind = job.settings().shape.kind;
    let could_help = kind != Kind::Whole
        && job.pending_items() == 0
        && state.may_start_chunk(key, job)
        && would_run(state, now, idle, key);
    if !could_help {
        return;
    }
    let round_trips = micros(ROUND_TRIPS_TO_GAIN * worker.round_trip_seconds());
    for _ in 0..slots {
        let picked = if kind == Kind::Discovering {
            state.leases.pick_oldest_for_recall(key, now, round_trips)
        } else {
            let margin = round_trips.max(micros(SECONDS_TO_GAIN));
            state.leases.pick_for_recall(key, now, margin)
        };
        let Some(lease) = picked else {
            return;
        };
        state
            .effects
            .push(Effect::Recall(lease.chunk, lease.worker));
    }
}

fn would_run(state: &State, now: Micros, key: WorkerKey, job: JobKey) -> bool {
    let worker = state.fleet.worker(key);
    let mut room = worker.free();
    // A slot that asks by the plain routes is free, even if a lease that it never got says otherwise.
    room.cpus = room.cpus.max(1);
    let mut search = Search::new(now, key, room);
    search.kept_capacity = offers::kept_capacity_now(state, key);
    offers::would_run_more(state, &mut search, job)
}
