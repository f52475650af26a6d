//! Spaces the starts of a job's items evenly, for its `max_starts_per_second`.

use crate::time::{Micros, micros};

/// A start that is late by less than this does not put off the next one. Timers are never exact,
/// and a high limit would otherwise not be reached.
const LATENESS: Micros = 20_000;

#[derive(Default)]
pub(crate) struct Throttle {
    next_start: Option<Micros>,
    is_closed: bool,
}

impl Throttle {
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// Notes a start. If the next one must wait, this closes and gives the time to open it.
    pub fn note_start(&mut self, now: Micros, starts_per_second: f64) -> Option<Micros> {
        let due = self.next_start.filter(|&due| now - due <= LATENESS);
        let next_start = due.unwrap_or(now) + micros(starts_per_second.recip());
        self.next_start = Some(next_start);
        self.is_closed = next_start > now;
        self.is_closed.then_some(next_start)
    }

    pub fn open(&mut self, now: Micros) {
        self.is_closed &= self.next_start > Some(now);
    }
}
