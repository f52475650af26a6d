//! The time and the peak memory of the items that an interpreter runs.
//!
//! The interpreter tells of each item that took 10 ms or more, and of no other, so a tiny item costs
//! nothing. The items after the last that it told of are timed here, as one group.

use std::{
    mem,
    time::{Duration, Instant},
};

use paceline_protocol::ItemUsage;
use paceline_usercode::UsageLog;

use super::messages::Timed;

pub struct ItemTimes {
    log: UsageLog,
    /// The first item that is not in the log.
    next_item: u64,
    /// When that item began.
    next_item_started: Instant,
    /// How long the worker has fetched for the items from that one on. The interpreter's times include this.
    fetch_time: Duration,
}

/// What is known when an interpreter has stopped running a chunk's items.
#[derive(Clone, Copy)]
pub struct ItemsEnded {
    pub at: Instant,
    /// How long before then the last result came, to within a few milliseconds.
    pub since_last_result: Duration,
    /// The most that the interpreter held after the last item that it told of.
    pub peak_bytes: Option<u64>,
}

impl ItemTimes {
    /// Starts the clock of the chunk's first item.
    pub fn new(first_item: u64) -> Self {
        Self {
            log: UsageLog::default(),
            next_item: first_item,
            next_item_started: Instant::now(),
            fetch_time: Duration::ZERO,
        }
    }

    /// Takes the time that the running item has waited for an upload off its clock.
    pub fn exclude(&mut self, fetch_time: Duration) {
        self.next_item_started += fetch_time;
        self.fetch_time += fetch_time;
    }

    pub fn is_full(&self) -> bool {
        self.log.is_full()
    }

    /// Notes a slow item that has just ended, and the quick ones before it.
    pub fn note(&mut self, timed: Timed, peak_bytes: Option<u64>) {
        let Some(quick_items) = timed.index.checked_sub(self.next_item) else {
            return;
        };
        let duration = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default();
        self.log
            .add(quick_items, duration(timed.seconds_before), None);
        let took = duration(timed.seconds).saturating_sub(mem::take(&mut self.fetch_time));
        self.log.add(1, took, peak_bytes);
        self.next_item = timed.index.saturating_add(1);
        self.next_item_started = Instant::now();
    }

    /// Takes the usage of the items before `slow_item`, which has run for `running_for`.
    pub fn take_before(&mut self, slow_item: u64, running_for: Duration) -> Vec<ItemUsage> {
        let items = slow_item.saturating_sub(self.next_item);
        let took = self.next_item_started.elapsed().saturating_sub(running_for);
        self.log.add(items, took, None);
        self.next_item = slow_item;
        self.next_item_started += took;
        mem::take(&mut self.log).into_entries()
    }

    /// The usage of the items before `end`, and then of that item if it has failed.
    pub fn finish(mut self, end: u64, has_failed: bool, ended: ItemsEnded) -> Vec<ItemUsage> {
        let items = end.saturating_sub(self.next_item);
        let time_left = ended.at.saturating_duration_since(self.next_item_started);
        if has_failed {
            let mut failed_time = time_left;
            if items > 0 {
                failed_time = time_left.min(ended.since_last_result);
            }
            self.log.add(items, time_left - failed_time, None);
            self.log.add_failed(failed_time, ended.peak_bytes);
        } else {
            self.log.add(items, time_left, ended.peak_bytes);
        }
        self.log.into_entries()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_items_that_the_interpreter_did_not_tell_of_fill_the_gaps() {
        let mut times = ItemTimes::new(100);
        let timed = Timed {
            index: 150,
            seconds: 2.0,
            seconds_before: 0.25,
        };
        times.note(timed, Some(7));
        let ended = ItemsEnded {
            at: times.next_item_started + Duration::from_secs(4),
            since_last_result: Duration::from_secs(3),
            peak_bytes: Some(9),
        };

        let entry = |items, seconds, peak_memory_bytes| ItemUsage {
            items,
            seconds,
            peak_memory_bytes,
        };
        let expected = [
            entry(50, 0.25, None),
            entry(1, 2.0, Some(7)),
            entry(849, 1.0, None),
            entry(1, 3.0, Some(9)),
        ];
        assert_eq!(times.finish(1000, true, ended), expected);
    }
}
