//! Job slots: the numbers, from 1, that the running tasks hold.

use std::{collections::VecDeque, num::NonZero, thread};

/// How many CPUs this process may use.
pub fn cpus() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

/// As in GNU parallel, a new number is used only when all the earlier ones are taken.
#[derive(Debug, Default)]
pub struct Slots {
    highest: u32,
    /// The slots that were given back, in that order.
    free: VecDeque<u32>,
}

impl Slots {
    pub fn take(&mut self) -> u32 {
        self.free.pop_front().unwrap_or_else(|| {
            self.highest += 1;
            self.highest
        })
    }

    pub fn give_back(&mut self, slot: u32) {
        self.free.push_back(slot);
    }
}
