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
}

/// The timers that are set, earliest first.
#[derive(Default)]
pub(crate) struct Timers(BTreeSet<(Micros, Timer)>);

impl Timers {
    pub fn set(&mut self, due: Micros, timer: Timer) {
        self.0.insert((due, timer));
    }

    pub fn cancel(&mut self, due: Micros, timer: Timer) {
        self.0.remove(&(due, timer));
    }

    pub fn next_due(&self) -> Option<Micros> {
        self.0.first().map(|&(due, _)| due)
    }

    /// Removes and gives the earliest timer, if it is due.
    pub fn pop_due(&mut self, now: Micros) -> Option<Timer> {
        if self.next_due()? > now {
            return None;
        }
        self.0.pop_first().map(|(_, timer)| timer)
    }

    pub fn all(&self) -> impl Iterator<Item = Timer> {
        self.0.iter().map(|&(_, timer)| timer)
    }
}
