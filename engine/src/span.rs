//! Ranges of a job's items, and what has gone wrong with them.

use crate::{keys::WorkerKey, time::Micros};

/// Items `start..end`, with their history.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: u64,
    pub end: u64,
    pub history: History,
    /// When a retry's delay ends; 0 for no delay.
    pub not_before: Micros,
}

/// What has gone wrong with some items.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// How often the item has failed. Only a span of one item has failures.
    pub failures: u32,
    /// How often a worker died while it ran these items.
    pub losses: u32,
    /// Whether these items are half of a chunk that failed as a whole.
    pub split: bool,
    /// The workers on which the item has failed. This is a hint, and is not stored.
    pub failed_on: Vec<WorkerKey>,
    /// Whether a worker died while it had these items reserved. It may have started them, so they
    /// are not reserved again, and the next death counts. This is a hint, and is not stored.
    pub lost_while_reserved: bool,
}

impl History {
    /// Whether these items may be what kills workers. One death is usually nobody's fault.
    pub(crate) fn is_suspect(&self) -> bool {
        self.losses >= 2
    }
}

impl Span {
    pub fn new(start: u64, end: u64) -> Self {
        Self {
            start,
            end,
            ..Self::default()
        }
    }

    pub fn size(&self) -> u64 {
        self.end - self.start
    }

    /// Some of these items, with the same history and no delay.
    pub(crate) fn part(&self, start: u64, end: u64) -> Self {
        assert!(self.start <= start && start <= end && end <= self.end);
        Self {
            start,
            end,
            history: self.history.clone(),
            not_before: 0,
        }
    }

    /// Whether nothing has gone wrong with these items.
    pub(crate) fn is_clean(&self) -> bool {
        self.history == History::default() && !self.is_delayed()
    }

    pub(crate) fn is_delayed(&self) -> bool {
        self.not_before != 0
    }
}
