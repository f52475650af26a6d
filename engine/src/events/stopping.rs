//! Ends the leases of a job that ends early.
//!
//! Users' own code may have side effects, so a retry of the job must not run again what has
//! succeeded. Their workers therefore get a moment to report the items that they have finished.

use paceline_protocol::{Outcome, SYNC_CAPABILITY};
use paceline_workload::Kind;

use super::holding;
use crate::{
    effect::Effect,
    keys::JobKey,
    lease::Lease,
    state::State,
    time::{Micros, micros},
    timers::Timer,
};

/// A dispatcher stops a chunk at once. This is time for it to end a command and send its output.
const STOP_SECONDS: f64 = 5.0;
/// Any other worker can only be asked to start no further item, and runs on meanwhile.
const RECALL_SECONDS: f64 = 1.0;

/// Asks for a last report on each lease that may have finished items, and cancels the others.
pub(super) fn ask_for_last_reports(state: &mut State, now: Micros, job: JobKey) {
    let leases: Vec<_> = state.leases.of_job(job).cloned().collect();
    for lease in leases {
        let Some((request, seconds)) = request_for(state, &lease) else {
            holding::cancel(state, now, lease.chunk, Outcome::Canceled);
            continue;
        };
        state.effects.push(request);
        let limit = now + micros(seconds);
        state.timers.set(limit, Timer::StopLimit(lease.chunk));
    }
}

pub(super) fn cancel_leases(state: &mut State, now: Micros, job: JobKey) {
    let chunks: Vec<_> = state.leases.of_job(job).map(|lease| lease.chunk).collect();
    for chunk in chunks {
        holding::cancel(state, now, chunk, Outcome::Canceled);
    }
}

/// What to ask of the lease's worker, and how long to wait. `None` if there is nothing to save.
fn request_for(state: &State, lease: &Lease) -> Option<(Effect, f64)> {
    let shape = state.jobs[lease.chunk.job].settings().shape;
    if !shape.user_code {
        return None;
    }
    let capabilities = &state.fleet.group_of(lease.worker).profile().capabilities;
    if capabilities.iter().any(|name| name == SYNC_CAPABILITY) {
        // Even a chunk of one item may be finished, with its result waiting to share a request.
        return Some((Effect::Stop(lease.chunk, lease.worker), STOP_SECONDS));
    }
    let may_be_half_done = shape.kind == Kind::Items && lease.span.size() > 1;
    may_be_half_done.then_some((Effect::Recall(lease.chunk, lease.worker), RECALL_SECONDS))
}
