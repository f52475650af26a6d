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

pub(super) fn check(state: &mut State, now: Micros, key: JobKey) {
    let Some(mut quiet_for) = state.stall_clocks.run(now, key) else {
        return;
    };
    let timeout = state.settings.stall_timeout(state.jobs[key].settings());
    let timeout = timeout.expect("a job with a stall clock has a timeout");
    let waits_its_turn = matches!(
        wait_reason(state, now, key),
        Some(WaitReason::Paused | WaitReason::NoFreeSlot | WaitReason::SlotCap(_))
    );
    if waits_its_turn {
        state.stall_clocks.stop(key);
        quiet_for = 0;
    }
    if quiet_for >= timeout {
        let was_running = state.leases.in_flight(key).running_chunks > 0;
        return lifecycle::stop(state, now, key, Ending::Stalled { was_running });
    }
    let period = (timeout / CHECKS_PER_TIMEOUT).max(micros(SHORTEST_CHECK_SECONDS));
    let next_check = now + period.min(timeout - quiet_for);
    state.timers.set(next_check, Timer::StallCheck(key));
}
