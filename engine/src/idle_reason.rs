//! Why slots stand idle although a job has items that they could run.

use crate::{
    keys::{JobKey, WorkerKey},
    offers::{self, Refusal, Search},
    state::State,
    time::Micros,
};

/// In a larger fleet, the slots of only this many waiting requests are looked at.
const MOST_WAITERS: usize = 256;

/// Slots that get none of a job's items on purpose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IdleSlots {
    /// At least this many are idle for this kind of reason.
    pub slots: u32,
    /// The worker of one of them, whose figures `reason` gives.
    pub worker: WorkerKey,
    pub reason: IdleReason,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum IdleReason {
    /// The job runs this many chunks, which is its `max_running`.
    RunningLimit(u32),
    /// The job's `max_starts_per_second` keeps its next item waiting.
    StartLimit(f64),
    /// Its user holds all of this many slots, which is their cap.
    SlotCap(u32),
    Refused(Refusal),
}

pub(crate) fn idle_slots(state: &State, now: Micros, key: JobKey) -> Option<IdleSlots> {
    let job = state.jobs.get(key)?;
    if !job.is_runnable() || !job.has_ready_items() {
        return None;
    }
    let settings = job.settings();
    let limit = limit_reached(state, key);
    let mut found: Option<IdleSlots> = None;
    let waiters = state.fleet.waiting_workers(settings.user, &settings.needs);
    for waiter in waiters.take(MOST_WAITERS) {
        let refusal = || refusal(state, now, key, waiter.worker, waiter.slots);
        let Some(reason) = limit.or_else(refusal) else {
            continue;
        };
        let idle = found.get_or_insert(IdleSlots {
            slots: 0,
            worker: waiter.worker,
            reason,
        });
        if is_same_kind(idle.reason, reason) {
            idle.slots += waiter.slots;
        }
    }
    found
}

fn limit_reached(state: &State, key: JobKey) -> Option<IdleReason> {
    let job = &state.jobs[key];
    let settings = job.settings();
    if state.chunks_allowed(key, job) == 0 {
        return settings.max_running.map(IdleReason::RunningLimit);
    }
    if job.is_throttled() {
        return settings.max_starts_per_second.map(IdleReason::StartLimit);
    }
    state.reached_slot_cap(job).map(IdleReason::SlotCap)
}

fn refusal(
    state: &State,
    now: Micros,
    job: JobKey,
    worker: WorkerKey,
    slots: u32,
) -> Option<IdleReason> {
    let mut room = state.fleet.worker(worker).free();
    room.cpus = slots;
    let mut search = Search::new(now, worker, room);
    search.kept_capacity = offers::kept_capacity_now(state, worker);
    if offers::pending_items(state, &mut search, job).is_some() {
        return None;
    }
    let is_kept_for_it = search.kept_capacity.is_some_and(|kept| kept.job == job);
    let refusal = match search.refusal? {
        Refusal::NoRoom(_) if is_kept_for_it => Refusal::Earmarked(job),
        other => other,
    };
    Some(IdleReason::Refused(refusal))
}

fn is_same_kind(first: IdleReason, second: IdleReason) -> bool {
    use std::mem::discriminant;
    match (first, second) {
        (IdleReason::Refused(first), IdleReason::Refused(second)) => {
            discriminant(&first) == discriminant(&second)
        }
        _ => first == second,
    }
}
