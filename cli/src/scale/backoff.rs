//! Submits less and less often while allocations fail, and then not at all.

use std::time::{Duration, Instant};

const FIRST_DELAY: Duration = Duration::from_secs(2);
const LONGEST_DELAY: Duration = Duration::from_secs(600);
/// After a failure, allocations go one at a time for this long. A success does not end that, since the workers
/// may suit one job and be wasted on another.
const CAUTIOUS_PERIOD: Duration = Duration::from_secs(600);

pub struct Backoff {
    max_failures: u32,
    failures_in_a_row: u32,
    /// Nothing is submitted before this time.
    next_try: Option<Instant>,
    last_failure: Option<Instant>,
    /// Counts the failures ever, to tell allocations that were submitted since the last one.
    round: u64,
}

/// What follows from a failure.
#[derive(Debug, PartialEq)]
pub enum Consequence {
    /// It was submitted before an earlier failure, and has probably met the same cause.
    None,
    Delay(Duration),
    Pause,
}

impl Backoff {
    pub fn new(max_failures: u32) -> Self {
        Self {
            max_failures,
            failures_in_a_row: 0,
            next_try: None,
            last_failure: None,
            round: 0,
        }
    }

    pub fn round(&self) -> u64 {
        self.round
    }

    pub fn is_paused(&self) -> bool {
        self.failures_in_a_row >= self.max_failures
    }

    /// How many may be submitted now, if this many have yet to be given work.
    pub fn allowed(&self, now: Instant, unproven: u64) -> u64 {
        if self.is_paused() || self.next_try.is_some_and(|time| now < time) {
            return 0;
        }
        let has_failed_lately = self
            .last_failure
            .is_some_and(|time| now < time + CAUTIOUS_PERIOD);
        if self.failures_in_a_row > 0 || has_failed_lately {
            return 1_u64.saturating_sub(unproven);
        }
        u64::MAX
    }

    /// `round` is what [`Self::round`] gave when the allocation was submitted.
    pub fn note_failure(&mut self, now: Instant, round: u64) -> Consequence {
        self.last_failure = Some(now);
        if round != self.round || self.is_paused() {
            return Consequence::None;
        }
        self.round += 1;
        let doubled = FIRST_DELAY.saturating_mul(2_u32.saturating_pow(self.failures_in_a_row));
        let delay = doubled.min(LONGEST_DELAY);
        self.failures_in_a_row += 1;
        self.next_try = Some(now + delay);
        if self.is_paused() {
            return Consequence::Pause;
        }
        Consequence::Delay(delay)
    }

    pub fn note_success(&mut self) {
        self.failures_in_a_row = 0;
        self.next_try = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_doubles_until_the_pause_and_one_round_counts_once() {
        let now = Instant::now();
        let later = now + LONGEST_DELAY;
        let mut backoff = Backoff::new(3);
        assert_eq!(
            backoff.note_failure(now, 0),
            Consequence::Delay(FIRST_DELAY)
        );
        assert_eq!(backoff.note_failure(now, 0), Consequence::None);
        assert_eq!(backoff.allowed(now, 0), 0);
        assert_eq!(backoff.allowed(later, 0), 1);
        assert_eq!(backoff.allowed(later, 1), 0);
        assert_eq!(
            backoff.note_failure(now, 1),
            Consequence::Delay(2 * FIRST_DELAY)
        );
        assert_eq!(backoff.note_failure(now, 2), Consequence::Pause);
        assert_eq!(backoff.allowed(later, 0), 0);
        backoff.note_success();
        assert_eq!(backoff.allowed(now, 0), 1);
        assert_eq!(backoff.allowed(now + CAUTIOUS_PERIOD, 5), u64::MAX);
    }
}
