//! Deadlines. A timer may outlive its cause, so whatever handles one looks at the state first.

use std::collections::BTreeSet;

use crate::{
    keys::{ChunkKey, JobKey, WorkerKey},
    time::Micros,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    /// A job's `execute_after` has come.
    JobStart(JobKey),
    /// The delay of the job's span with this start is over.
    Retry(JobKey, u64),
    /// The lease may have run out.
    LeaseExpiry(ChunkKey),
    /// The chunk has run so long that another worker may repeat it.
    Overdue(ChunkKey),
    /// The reserved chunk should have started long ago.
    LateStart(ChunkKey),
    /// The worker may have gone silent or, if it is lost, is to be forgotten.
    Worker(WorkerKey),
    /// Some worker's quarantine is over.
    QuarantineEnd,
    /// The lapsed lease is too old to be resumed.
    ForgetLapsed(ChunkKey),
    /// The chunk's job is stopping, and waits no longer for its report.
    StopLimit(ChunkKey),
    /// The job may have reached its stall timeout.
    StallCheck(JobKey),
    /// The job's `max_starts_per_second` allows its next item.
    NextStart(JobKey),
    /// The chunks that keep the worker's earmark waiting are to be asked back.
    Earmark(WorkerKey),
    /// Slots that were left idle on purpose are to be offered work again.
    Reconsider,
}

/// The timers that are set, earliest first.
#[derive(Default)]
pub(crate) struct Timers {
    timers: BTreeSet<(Micros, Timer)>,
    /// When [`Timer::Reconsider`] was last set to be due.
    reconsider_at: Micros,
}

impl Timers {
    pub fn set(&mut self, due: Micros, timer: Timer) {
        self.timers.insert((due, timer));
    }

    /// Makes sure that the one [`Timer::Reconsider`] is due by this time.
    pub fn reconsider_by(&mut self, due: Micros) {
        let is_set = self.timers.remove(&(self.reconsider_at, Timer::Reconsider));
        if !is_set || due < self.reconsider_at {
            self.reconsider_at = due;
        }
        self.set(self.reconsider_at, Timer::Reconsider);
    }

    pub fn cancel(&mut self, due: Micros, timer: Timer) {
        self.timers.remove(&(due, timer));
    }

    pub fn next_due(&self) -> Option<Micros> {
        self.timers.first().map(|&(due, _)| due)
    }

    /// Removes and gives the earliest timer, if it is due.
    pub fn pop_due(&mut self, now: Micros) -> Option<Timer> {
        if self.next_due()? > now {
            return None;
        }
        self.timers.pop_first().map(|(_, timer)| timer)
    }

    pub fn all(&self) -> impl Iterator<Item = Timer> {
        self.timers.iter().map(|&(_, timer)| timer)
    }
}
