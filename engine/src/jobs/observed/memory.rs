//! How much memory a job's items need, learnt from the peaks of its latest chunks.

use std::collections::BTreeMap;

const PEAKS_KEPT: usize = 16;
/// One in this many of the highest peaks is left out, so that one large item does not slow all others.
const OUTLIERS: usize = 8;
/// The need is higher than the peaks by one part in this many.
const MARGIN: u64 = 16;
/// Chunks may double again once one has held this many times less than one that was too large.
const FAR_BELOW: u64 = 4;

#[derive(Default)]
pub(crate) struct MemoryNeed {
    /// Each with its chunk's number, oldest first.
    peaks: Vec<(u64, u64)>,
    need: u64,
    median: u64,
    /// Whether a worker has stopped one of the job's chunks for lack of memory.
    has_been_short: bool,
    /// By the memory of the worker that each was learnt on. It holds for smaller workers too.
    chunk_limits: BTreeMap<u64, ChunkLimit>,
}

/// The most items for a chunk that runs as a whole, since one was too large.
#[derive(Clone, Copy)]
struct ChunkLimit {
    items: u64,
    /// The peak at which that chunk was stopped.
    too_many_bytes: u64,
}

impl MemoryNeed {
    /// What to set aside for an item. What its job states is believed until memory runs short.
    pub fn bytes(&self, stated: u64) -> u64 {
        if stated > 0 && !self.has_been_short {
            return stated;
        }
        self.need.max(stated)
    }

    /// Half of the latest chunks have held more than this.
    pub fn usual_peak(&self) -> u64 {
        self.median
    }

    /// The most items for a chunk on a worker that has this much memory.
    pub fn chunk_limit(&self, worker_bytes: u64) -> Option<u64> {
        let limits = self.chunk_limits.range(worker_bytes..);
        limits.map(|(_, limit)| limit.items).min()
    }

    /// Notes the peak of a chunk that has run to its end.
    pub fn note_peak(&mut self, chunk: u64, items: u64, bytes: u64) {
        for limit in self.chunk_limits.values_mut() {
            if items >= limit.items && bytes < limit.too_many_bytes / FAR_BELOW {
                // It was a large item, and not their number.
                limit.items = limit.items.saturating_mul(2);
            }
        }
        self.add_peak(chunk, bytes);
    }

    fn add_peak(&mut self, chunk: u64, bytes: u64) {
        self.peaks.retain(|&(number, _)| number != chunk);
        if self.peaks.len() == PEAKS_KEPT {
            self.peaks.remove(0);
        }
        self.peaks.push((chunk, bytes));

        let mut sorted: Vec<_> = self.peaks.iter().map(|&(_, bytes)| bytes).collect();
        sorted.sort_unstable();
        let high = sorted[sorted.len() - 1 - sorted.len() / OUTLIERS];
        self.need = high + high / MARGIN;
        // One peak may be an outlier, so it keeps no worker from the job.
        self.median = match sorted.len() {
            1 => 0,
            count => sorted[(count - 1) / 2],
        };
    }

    /// Notes the peak of a chunk that might yet have grown. Such a peak can only raise the need.
    pub fn note_peak_so_far(&mut self, chunk: u64, bytes: u64) {
        if bytes + bytes / MARGIN > self.need {
            self.add_peak(chunk, bytes);
        }
    }

    pub fn note_shortage(&mut self) {
        self.has_been_short = true;
    }

    /// Notes that a chunk of this many items was too large for a worker with `worker_bytes`, and
    /// forgets the peaks of chunks of that size.
    pub fn note_too_many_items(&mut self, worker_bytes: u64, items: u64, peak_bytes: u64) {
        let half = items.div_ceil(2);
        if self
            .chunk_limit(worker_bytes)
            .is_some_and(|limit| limit <= half)
        {
            return;
        }
        let limit = ChunkLimit {
            items: half,
            too_many_bytes: peak_bytes,
        };
        self.chunk_limits.insert(worker_bytes, limit);
        self.has_been_short = true;
        self.peaks.clear();
        self.need = 0;
        self.median = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(peaks: &[u64]) -> MemoryNeed {
        let mut memory = MemoryNeed::default();
        for (chunk, &bytes) in (0..).zip(peaks) {
            memory.note_peak(chunk, 1, bytes);
        }
        memory
    }

    #[test]
    fn one_large_item_among_many_does_not_set_the_need() {
        assert_eq!(after(&[160, 1600]).bytes(0), 1700);
        assert_eq!(
            after(&[160, 160, 160, 1600, 160, 160, 160, 160]).bytes(0),
            170
        );
    }

    #[test]
    fn items_that_have_only_just_started_do_not_lower_it() {
        let mut memory = after(&[1600]);
        for chunk in 1..100 {
            memory.note_peak_so_far(chunk, 16);
        }
        assert_eq!(memory.bytes(0), 1700);
    }

    #[test]
    fn chunks_that_were_halved_grow_again_only_if_they_hold_far_less() {
        let mut memory = MemoryNeed::default();
        memory.note_too_many_items(900, 100, 1000);
        memory.note_peak(1, 50, 600);
        assert_eq!(memory.chunk_limit(900), Some(50));
        memory.note_peak(2, 50, 20);
        assert_eq!(memory.chunk_limit(900), Some(100));
    }

    #[test]
    fn a_limit_holds_for_smaller_workers_and_not_for_larger_ones() {
        let mut memory = MemoryNeed::default();
        memory.note_too_many_items(900, 100, 1000);
        assert_eq!(memory.chunk_limit(500), Some(50));
        assert_eq!(memory.chunk_limit(2000), None);
    }

    #[test]
    fn a_stated_need_holds_until_memory_runs_short() {
        let mut memory = after(&[1600]);
        assert_eq!(memory.bytes(100), 100);
        memory.note_shortage();
        assert_eq!(memory.bytes(100), 1700);
    }
}
