//! When a worker leaves: because it is asked to, is drained, has no work, or its time is up.

use std::time::Duration;

use tokio::time::Instant;

/// How long a worker that leaves tries to stop its chunks and report on them.
pub const LEAVE_TIMEOUT: Duration = Duration::from_secs(5);

/// A worker's own limits on how long it stays.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stay {
    /// It leaves after this long without work.
    pub idle_exit: Option<Duration>,
    /// It then hands back all that it holds.
    pub until: Option<Instant>,
}

/// What the worker has not finished with.
#[derive(Clone, Copy)]
pub struct Unfinished {
    pub has_chunks: bool,
    pub has_unsent_results: bool,
}

pub struct Departure {
    stay: Stay,
    /// When a chunk last ended, or else when the worker joined.
    last_busy: Instant,
    /// Since when requests have failed, if the last one did.
    cut_off_since: Option<Instant>,
    /// Whether the scheduler's last reply said that the worker gets no more chunks.
    is_drained: bool,
    /// Once the worker is leaving, the time at which it stops waiting for its chunks.
    leave_by: Option<Instant>,
}

impl Departure {
    pub fn new(now: Instant, stay: Stay) -> Self {
        Self {
            stay,
            last_busy: now,
            cut_off_since: None,
            is_drained: false,
            leave_by: None,
        }
    }

    pub fn has_begun(&self) -> bool {
        self.leave_by.is_some()
    }

    pub fn begin(&mut self, now: Instant) {
        self.leave_by = Some(now + LEAVE_TIMEOUT);
    }

    /// What the scheduler is told, so that it gives no item that would last longer.
    pub fn seconds_left(&self, now: Instant) -> Option<f64> {
        let until = self.stay.until?;
        Some(until.saturating_duration_since(now).as_secs_f64())
    }

    pub fn note_busy(&mut self, now: Instant) {
        self.last_busy = now;
    }

    pub fn note_reply(&mut self, is_drained: bool) {
        self.is_drained = is_drained;
        self.cut_off_since = None;
    }

    pub fn note_failed_request(&mut self, now: Instant) {
        self.cut_off_since.get_or_insert(now);
    }

    /// When [`Self::is_due`] next changes by itself.
    pub fn next_deadline(&self, unfinished: Unfinished) -> Option<Instant> {
        self.leave_by.or_else(|| self.idle_deadline(unfinished))
    }

    /// Whether it is time to go. It logs why, unless the worker was asked to.
    pub fn is_due(&self, now: Instant, unfinished: Unfinished) -> bool {
        let has_finished = !unfinished.has_chunks && !unfinished.has_unsent_results;
        if let Some(leave_by) = self.leave_by {
            let has_timed_out = now >= leave_by;
            if has_timed_out {
                tracing::warn!(
                    "could not hand back all work; it runs elsewhere once its lease ends"
                );
            }
            return has_timed_out || has_finished;
        }
        if self.is_drained && has_finished {
            tracing::info!("leaving: the worker has been drained");
            return true;
        }
        if self.idle_deadline(unfinished).is_none_or(|it| now < it) {
            return false;
        }
        if has_finished {
            tracing::info!("leaving: there has been no work for --idle-exit");
        } else {
            tracing::warn!(
                "leaving: no scheduler has answered for --idle-exit; the items whose results could \
                 not be delivered will run again"
            );
        }
        true
    }

    /// Results that wait keep the worker only while a scheduler answers.
    fn idle_deadline(&self, unfinished: Unfinished) -> Option<Instant> {
        let idle_exit = self.stay.idle_exit.filter(|_| !unfinished.has_chunks)?;
        let mut idle_since = self.last_busy;
        if unfinished.has_unsent_results {
            idle_since = idle_since.max(self.cut_off_since?);
        }
        idle_since.checked_add(idle_exit)
    }
}
