//! Ranges of a job's items.

use crate::{history::History, time::Micros};

/// Items `start..end`, with their history.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: u64,
    pub end: u64,
    pub history: History,
    /// When a retry's delay ends; 0 for no delay.
    pub not_before: Micros,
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

    /// How many items are in both spans.
    pub(crate) fn overlap(&self, other: &Self) -> u64 {
        let start = self.start.max(other.start);
        self.end.min(other.end).saturating_sub(start)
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
