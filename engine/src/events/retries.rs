//! What follows a failure or a lost lease: retrying, finding the bad item, and quarantining the
//! bad worker.

use std::hash::BuildHasher;

use paceline_workload::Kind;

use super::{holding::put_back, lifecycle};
use crate::{
    effect::Effect,
    keys::{ChunkKey, JobKey},
    lease::{Fault, Lease},
    span::Span,
    state::State,
    time::{Micros, micros},
    timers::Timer,
};

const FIRST_RETRY_SECONDS: f64 = 0.25;
const LONGEST_RETRY_SECONDS: f64 = 60.0;
/// How many of the workers on which an item failed are remembered.
const WORKERS_TO_AVOID: usize = 8;

/// Takes back the unfinished items of a chunk that failed.
pub(super) fn after_failure(state: &mut State, now: Micros, lease: &Lease, rest: Span) {
    let job = lease.chunk.job;
    let settings = state.jobs[job].settings();
    let max_retries = u32::from(settings.max_retries);
    if settings.shape.kind == Kind::Whole && rest.size() > 1 {
        return bisect(state, job, &rest);
    }

    let mut failed = rest.part(rest.start, rest.start + 1);
    put_back(state, job, rest.part(failed.end, rest.end));
    failed.history.failures += 1;
    if failed.history.failures > max_retries {
        return fail_item(state, lease, &failed, false);
    }
    if failed.history.failed_on.len() == WORKERS_TO_AVOID {
        failed.history.failed_on.remove(0);
    }
    failed.history.failed_on.push(lease.worker);
    failed.not_before = now + micros(retry_delay_seconds(lease.chunk, failed.history.failures));
    put_back(state, job, failed);
}

/// Takes back the items of a lease that ran out. Only users' own code is suspected of the death.
pub(super) fn after_loss(state: &mut State, lease: &Lease) {
    let settings = state.jobs[lease.chunk.job].settings();
    let mut span = lease.span.clone();
    if settings.shape.user_code {
        if lease.is_reserved() {
            span.history.lost_while_reserved = true;
        } else {
            span.history.losses += 1;
        }
    }
    let was_alone_and_suspect = span.size() == 1 && lease.span.history.is_suspect();
    if was_alone_and_suspect && span.history.losses > u32::from(settings.max_retries) {
        fail_item(state, lease, &span, true);
    } else {
        put_back(state, lease.chunk.job, span);
    }
}

/// Quarantines the worker if this fault shows that it cannot run the job.
pub(super) fn judge_worker(state: &mut State, now: Micros, lease: &Lease, fault: &Fault) {
    let job = lease.chunk.job;
    let fleet = &state.fleet;
    let history = &lease.span.history;
    let reason = match fault {
        Fault::Worker(reason) => Some(reason.clone()),
        // Items that have failed before say little about the worker.
        Fault::Item if history.failures > 0 || history.split => None,
        Fault::Item => {
            let is_present = |other| fleet.is_present(other);
            state.quarantine.note_failure(job, lease.worker, is_present)
        }
    };
    let Some(reason) = reason else { return };
    let is_registered = |other| fleet.get(other).is_some();
    let until = state
        .quarantine
        .begin(now, job, lease.worker, reason, is_registered);
    state.timers.set(until, Timer::QuarantineEnd);
    // A retry that was kept for this worker may now go to one where it has failed.
    state.may_have_new_work = true;
}

/// The delay of the job's span that begins at `start` is over.
pub(super) fn end_delay(state: &mut State, now: Micros, key: JobKey, start: u64) {
    let Some(job) = state.jobs.get_mut(key) else {
        return;
    };
    job.end_delay(now, start);
    lifecycle::requeue(state, key);
    state.may_have_new_work = true;
}

/// Any item of a chunk that ran as a whole may be the bad one, so its halves run separately.
fn bisect(state: &mut State, job: JobKey, span: &Span) {
    let middle = span.start + span.size() / 2;
    for mut half in [span.part(span.start, middle), span.part(middle, span.end)] {
        half.history.split = true;
        put_back(state, job, half);
    }
}

fn fail_item(state: &mut State, lease: &Lease, item: &Span, killed_worker: bool) {
    state.jobs[lease.chunk.job].count_failed();
    state.effects.push(Effect::Progressed(lease.chunk.job));
    state.effects.push(Effect::ItemFailed {
        chunk: lease.chunk,
        worker: lease.worker,
        item: item.start,
        attempts: item.history.failures + item.history.losses,
        killed_worker,
    });
}

/// Doubles with each failure. The jitter of ±25% comes from the chunk's key and not from a random
/// number, so that a simulation can be repeated.
fn retry_delay_seconds(chunk: ChunkKey, failures: u32) -> f64 {
    let fraction = (rustc_hash::FxBuildHasher.hash_one(chunk) % 1024) as f64 / 1024.0;
    let doubled = FIRST_RETRY_SECONDS * f64::from(failures - 1).exp2();
    doubled.min(LONGEST_RETRY_SECONDS) * (0.75 + fraction / 2.0)
}
