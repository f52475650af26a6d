//! Fails a job that could run, but has finished nothing for its stall timeout.

use super::lifecycle;
use crate::{
    job::Ending,
    keys::JobKey,
    state::State,
    time::{Micros, micros},
    timers::Timer,
    wait_reason::{WaitReason, wait_reason},
};

/// Why a job waits changes with no event of its own, so it is looked at this often in a timeout.
const CHECKS_PER_TIMEOUT: Micros = 10;
const SHORTEST_CHECK_SECONDS: f64 = 0.05;
/// How long after its time limit a chunk's report may come. A worker waits a second for the item
/// that is running, and up to two for a request to share.
const REPORT_SECONDS: f64 = 3.0;

pub(super) fn check(state: &mut State, now: Micros, key: JobKey) {
    let Some(mut quiet_for) = state.stall_clocks.run(now, key) else {
        return;
    };
    let timeout = state.settings.stall_timeout(state.jobs[key].settings());
    let timeout = timeout.expect("a job with a stall clock has a timeout");
    let waits_its_turn = matches!(
        wait_reason(state, now, key),
        Some(
            WaitReason::Paused
                | WaitReason::MoreItems
                | WaitReason::StoreFull
                | WaitReason::NoFreeSlot
                | WaitReason::SlotCap(_)
                | WaitReason::StartLimit(_)
                | WaitReason::Undecided { .. }
                | WaitReason::ReliableWorker(_)
        )
    );
    if waits_its_turn {
        state.stall_clocks.stop(key);
        quiet_for = 0;
    }
    let due_at = now - quiet_for + timeout;
    if due_at <= now && !awaits_report(state, now, key, due_at) {
        let was_running = state.leases.in_flight(key).running_chunks > 0;
        return lifecycle::stop(state, now, key, Ending::Stalled { was_running });
    }
    let period = (timeout / CHECKS_PER_TIMEOUT).max(micros(SHORTEST_CHECK_SECONDS));
    let mut next_check = now + period;
    if due_at > now {
        next_check = next_check.min(due_at);
    }
    state.timers.set(next_check, Timer::StallCheck(key));
}

/// Whether a chunk of several items, which began before `due_at`, is still within its time limit.
/// It may have finished items that it has not yet reported.
fn awaits_report(state: &State, now: Micros, job: JobKey, due_at: Micros) -> bool {
    state.leases.of_job(job).any(|lease| {
        let reports_by = lease.since + micros(lease.time_limit_seconds + REPORT_SECONDS);
        lease.span.size() > 1 && lease.since < due_at && now < reports_by
    })
}
