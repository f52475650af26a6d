//! Whether an item or a worker is at fault, and which worker should run an item next to find out.
//!
//! These functions only read the state. `events/retries.rs` acts on what they say.

mod deaths;
mod failures;
mod troubled;

pub(crate) use failures::{is_promising, worker_that_can_decide};
pub(crate) use troubled::Troubled;

use self::deaths::Reliability;
use crate::keys::WorkerKey;

/// Whether a death of this worker on these items is held against them. It is not while a worker
/// that is less likely to die by itself could run them.
pub(crate) fn is_death_counted(items: Troubled<'_>, worker: WorkerKey) -> bool {
    !has_more_reliable_worker(items, worker)
}

/// Whether the worker should run these items now.
pub(crate) fn may_try(items: Troubled<'_>, worker: WorkerKey) -> bool {
    if !suits(items, worker) {
        return false;
    }
    if items.history.failure_on(worker).is_none() {
        return true;
    }
    // An item goes back to a worker where it has failed only if no other is idle.
    let is_better = |other| {
        items.history.failure_on(other).is_none() && items.is_open_to(other) && suits(items, other)
    };
    !items.idle_workers().any(is_better)
}

/// The worker that these items are kept for, if deaths keep them from some of the others.
pub(crate) fn most_reliable_worker(items: Troubled<'_>) -> Option<WorkerKey> {
    if !items.history.has_had_two_deaths() {
        return None;
    }
    let rank = |worker: &WorkerKey| Reliability::of(items, *worker);
    let open = || items.present_workers().filter(|&it| items.is_open_to(it));
    let best = open().max_by_key(rank)?;
    open().any(|it| rank(&it) < rank(&best)).then_some(best)
}

/// Whether the items would go to another worker if they failed on this one for lack of something.
pub(crate) fn could_try_elsewhere(items: Troubled<'_>, worker: WorkerKey) -> bool {
    let mut history = items.history.clone();
    history.add_failure(worker, true, 0);
    let history = &history;
    worker_that_can_decide(Troubled { history, ..items }).is_some()
}

fn suits(items: Troubled<'_>, worker: WorkerKey) -> bool {
    // With one suspect chunk on a worker, its death points at that chunk.
    if items.history.is_suspect() && items.state.fleet.worker(worker).holds_suspect_chunk() {
        return false;
    }
    if items.history.has_had_two_deaths() && has_more_reliable_worker(items, worker) {
        return false;
    }
    failures::allow(items, worker)
}

fn has_more_reliable_worker(items: Troubled<'_>, worker: WorkerKey) -> bool {
    let own = Reliability::of(items, worker);
    if own == Reliability::best(items) {
        return false;
    }
    items.present_workers().any(|other| {
        Reliability::of(items, other) > own
            && items.is_open_to(other)
            && failures::allow(items, other)
    })
}
