//! Learns when chunks that run as a whole fail because of their size.
//!
//! A batch may crash its program or time out only because it is too large for a worker. Splitting
//! it gets its own items through, but every later chunk of that size would fail in the same way.

use std::collections::BTreeMap;

use crate::keys::WorkerKey;

/// A limit doubles after this many chunks have run at it, since a bad item may have been the cause.
const FIRST_PATIENCE: u32 = 8;
/// Each time that a limit is set again, it lasts this many times as long.
const PATIENCE_GROWTH: u32 = 2;

#[derive(Default)]
pub(crate) struct FailedSizes {
    by_worker: BTreeMap<WorkerKey, Sizes>,
}

#[derive(Default)]
struct Sizes {
    /// The most items that the worker has finished in one chunk.
    largest_finished: u64,
    limit: Option<u64>,
    /// How many chunks must run at the limit before it doubles.
    patience: u32,
    finished_at_limit: u32,
}

impl FailedSizes {
    /// The most items for the worker's next chunk.
    pub fn chunk_limit(&self, worker: WorkerKey) -> Option<u64> {
        self.by_worker.get(&worker)?.limit
    }

    pub fn note_finished(&mut self, worker: WorkerKey, items: u64) {
        let sizes = self.by_worker.entry(worker).or_default();
        sizes.largest_finished = sizes.largest_finished.max(items);
        if let Some(limit) = &mut sizes.limit
            && items >= *limit
        {
            sizes.finished_at_limit += 1;
            if sizes.finished_at_limit >= sizes.patience {
                *limit = limit.saturating_mul(2);
                sizes.finished_at_limit = 0;
            }
        }
    }

    /// Notes a failure that could be any item's. It says nothing of a size that has worked before.
    pub fn note_failed(&mut self, worker: WorkerKey, items: u64) {
        let sizes = self.by_worker.entry(worker).or_default();
        if items <= sizes.largest_finished {
            return;
        }
        sizes.limit = Some(sizes.largest_finished.max(items.div_ceil(2)));
        sizes.patience = FIRST_PATIENCE.max(sizes.patience.saturating_mul(PATIENCE_GROWTH));
        sizes.finished_at_limit = 0;
    }
}
