//! The time and the peak memory of a chunk's items, kept short enough for its report.

use std::time::Duration;

use paceline_protocol::ItemUsage;

/// Neighbours that each take less than this share an entry.
const QUICK_ITEM: Duration = Duration::from_millis(10);
/// A chunk with this many entries starts no further item.
const FULL_ENTRIES: usize = 2000;
/// If items still come, those past this many entries share the last.
const MAX_ENTRIES: usize = 2 * FULL_ENTRIES;

/// The `usage` of one report.
#[derive(Default)]
pub struct UsageLog {
    entries: Vec<ItemUsage>,
    /// Whether the last entry is of quick items, so that more of them can join it.
    ends_with_quick_items: bool,
}

impl UsageLog {
    /// Adds finished items that took this long in all.
    pub fn add(&mut self, items: u64, took: Duration, peak_memory_bytes: Option<u64>) {
        if items == 0 {
            return;
        }
        let seconds = took.as_secs_f64();
        let are_quick = seconds < QUICK_ITEM.as_secs_f64() * items as f64;
        let has_no_room = self.entries.len() >= MAX_ENTRIES;
        let joins_last = has_no_room || (are_quick && self.ends_with_quick_items);
        self.ends_with_quick_items = are_quick;
        match self.entries.last_mut() {
            Some(last) if joins_last => {
                last.items += items;
                last.seconds += seconds;
                last.peak_memory_bytes = last.peak_memory_bytes.max(peak_memory_bytes);
            }
            _ => self.entries.push(ItemUsage {
                items,
                seconds,
                peak_memory_bytes,
            }),
        }
    }

    /// Adds the item that failed. It is the last, and always has an entry of its own.
    pub fn add_failed(&mut self, took: Duration, peak_memory_bytes: Option<u64>) {
        self.entries.push(ItemUsage {
            items: 1,
            seconds: took.as_secs_f64(),
            peak_memory_bytes,
        });
    }

    /// Whether the chunk should end, so that each slow item keeps an entry of its own.
    pub fn is_full(&self) -> bool {
        self.entries.len() >= FULL_ENTRIES
    }

    pub fn into_entries(self) -> Vec<ItemUsage> {
        self.entries
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    /// The log of items that took these times, each with its time as its peak.
    fn log_of(milliseconds: &[u64]) -> UsageLog {
        let mut log = UsageLog::default();
        for &time in milliseconds {
            log.add(1, Duration::from_millis(time), Some(time));
        }
        log
    }

    #[test]
    fn quick_neighbours_share_an_entry_but_a_slow_or_a_failed_item_does_not() {
        let mut log = log_of(&[1, 9, 2, 10, 500, 3]);
        log.add_failed(Duration::from_millis(1), None);
        let entries = log.into_entries();
        let items: Vec<_> = entries.iter().map(|entry| entry.items).collect();
        assert_eq!(items, [3, 1, 1, 1, 1]);
        assert_eq!(entries[0].peak_memory_bytes, Some(9));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            cases: 32,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_entries_are_bounded_and_lose_no_item_time_or_peak(times in vec(0..30_u64, 0..3 * MAX_ENTRIES)) {
            let entries = log_of(&times).into_entries();
            prop_assert!(entries.len() <= MAX_ENTRIES);
            let items: u64 = entries.iter().map(|entry| entry.items).sum();
            prop_assert_eq!(items, times.len() as u64);
            let seconds: f64 = entries.iter().map(|entry| entry.seconds).sum();
            prop_assert_eq!((seconds * 1000.0).round() as u64, times.iter().sum::<u64>());
            let peak = entries.iter().filter_map(|entry| entry.peak_memory_bytes).max();
            prop_assert_eq!(peak, times.iter().copied().max());
        }
    }
}
