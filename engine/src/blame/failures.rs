//! Which workers can tell whether an item that fails is bad.
//!
//! A failure on a worker that has finished other items of the job is the item's. Any other may be
//! the worker's, so the item is given up only when no worker is left that could do better.

use super::troubled::Troubled;
use crate::{
    keys::{JobKey, WorkerKey},
    state::State,
    time::seconds,
};

/// An item is not tried on every worker of a large fleet, but on this many that have finished none
/// of its job, and on as many that have.
const MOST_WORKERS_TO_TRY: usize = 32;
/// A broken worker nearly always fails at once. So an item that has had its retries on different
/// workers, and has taken this long over them, goes on only to workers that are promising.
const COSTLY_SECONDS: f64 = 60.0;
/// A worker that has failed this many items of a job and finished none is not waited for.
const HOPELESS_FAILURES: u32 = 20;

/// Whether the item's failures so far leave it to this worker.
pub(super) fn allow(item: Troubled<'_>, worker: WorkerKey) -> bool {
    if item.history.failed_runs() == 0 {
        return true;
    }
    if would_waste_last_attempt(item, worker) {
        return false;
    }
    // If nobody can decide, any worker runs the item once more, and its failure is final.
    !item.has_had_all_runs() || can_decide(item, worker) || worker_that_can_decide(item).is_none()
}

/// A worker on which the item might succeed, or would fail through its own fault.
pub(crate) fn worker_that_can_decide(item: Troubled<'_>) -> Option<WorkerKey> {
    item.present_or_awaited_workers()
        .find(|&worker| can_decide(item, worker))
}

/// Whether the worker has finished an item of the job, or runs one and has failed none.
pub(crate) fn is_promising(state: &State, job: JobKey, worker: WorkerKey) -> bool {
    let record = state.track_records.get(job, worker);
    let has_failed = record.failures_in_a_row > 0 || record.has_declined;
    record.has_finished_item || (!has_failed && state.fleet.worker(worker).holds_chunk_of(job))
}

fn can_decide(item: Troubled<'_>, worker: WorkerKey) -> bool {
    let record = item.record(worker);
    if record.has_declined {
        return false;
    }
    if let Some(failure) = item.history.failure_on(worker) {
        return record.has_finished_item && !failure.points_at_worker;
    }
    let tried = &item.history.failed_on;
    if is_promising(item.state, item.job, worker) {
        let proven = tried
            .iter()
            .filter(|it| item.record(it.worker).has_finished_item);
        return proven.count() < MOST_WORKERS_TO_TRY;
    }
    let is_costly = tried.len() > item.max_retries().max(1) as usize
        && seconds(item.history.failed_for) >= COSTLY_SECONDS;
    let is_hopeless = record.failures_in_a_row >= HOPELESS_FAILURES;
    tried.len() < MOST_WORKERS_TO_TRY && !is_costly && !is_hopeless
}

/// A worker that was good may have broken since. So an item's last attempt is kept for another
/// worker that does well on the job and has not tried it, in two cases:
///
/// - This worker has failed several items in a row.
/// - This item keeps failing here, and the other worker runs the job or has a free slot.
fn would_waste_last_attempt(item: Troubled<'_>, worker: WorkerKey) -> bool {
    let history = item.history;
    let fails_other_items = item.record(worker).failures_in_a_row >= 2;
    let keeps_failing_it = history.failures >= 2 && history.failure_on(worker).is_some();
    let is_last_attempt = history.failures == item.max_retries();
    if !is_last_attempt || !(fails_other_items || keeps_failing_it) {
        return false;
    }
    let is_available = |other| {
        let other = item.state.fleet.worker(other);
        other.holds_chunk_of(item.job) || other.has_free_slot()
    };
    item.present_or_awaited_workers().any(|other| {
        history.failure_on(other).is_none()
            && item.record(other).failures_in_a_row == 0
            && (fails_other_items || is_available(other))
            && is_promising(item.state, item.job, other)
            && can_decide(item, other)
    })
}
