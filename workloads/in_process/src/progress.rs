//! How far a job is: what it has counted, which items wait, and which chunks run.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Range,
    sync::Arc,
};

use paceline_workload::{AnyTally, Error, Signals};

pub struct Progress {
    pub tally: AnyTally,
    /// What people count of the work so far, such as a walk's entries.
    pub items_done: u64,
    /// Why the job cannot go on.
    pub failure: Option<Error>,
    /// The item count, with what has been discovered.
    total: u64,
    /// The items that no slot has.
    pending: VecDeque<Range<u64>>,
    slots: usize,
    /// The signals of each running chunk, by its slot.
    running: BTreeMap<usize, Arc<Signals>>,
}

impl Progress {
    pub fn new(tally: AnyTally, items: u64, slots: usize) -> Self {
        let mut progress = Self {
            tally,
            items_done: 0,
            failure: None,
            total: 0,
            pending: VecDeque::new(),
            slots,
            running: BTreeMap::new(),
        };
        progress.add_items(items);
        progress
    }

    pub fn has_ended(&self) -> bool {
        let is_finished = self.pending.is_empty() && self.running.is_empty();
        is_finished || self.failure.is_some()
    }

    /// Gives an idle slot its share of the first items that wait, if there are any.
    pub fn start_chunk(
        &mut self,
        slot: usize,
        most_items: u64,
    ) -> Option<(Range<u64>, Arc<Signals>)> {
        let first = self.pending.pop_front()?;
        let idle_slots = self.slots - self.running.len();
        let share = (first.end - first.start).div_ceil(idle_slots as u64);
        let end = first.start + share.min(most_items);
        self.give_back(end..first.end);
        let signals = self.running.entry(slot).or_default();
        Some((first.start..end, signals.clone()))
    }

    pub fn end_chunk(&mut self, slot: usize, unfinished: Range<u64>, discovered: u64) {
        self.running.remove(&slot);
        self.give_back(unfinished);
        self.add_items(discovered);
    }

    /// Asks a running chunk to end early and share its items. It gives false if all have been asked.
    pub fn recall_chunk(&self) -> bool {
        let mut running = self.running.values();
        let Some(signals) = running.find(|signals| !signals.recall.is_raised()) else {
            return false;
        };
        signals.recall.raise();
        true
    }

    /// Stops the running chunks. The first cause is the one that counts.
    pub fn fail(&mut self, cause: Error) {
        self.failure.get_or_insert(cause);
        for signals in self.running.values() {
            signals.abort();
        }
    }

    fn give_back(&mut self, items: Range<u64>) {
        if !items.is_empty() {
            self.pending.push_front(items);
        }
    }

    fn add_items(&mut self, count: u64) {
        if count > 0 {
            self.pending.push_back(self.total..self.total + count);
            self.total += count;
        }
    }
}
