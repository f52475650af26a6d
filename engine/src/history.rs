//! What has gone wrong with some items, and how much of it is held against them.

use crate::{
    keys::{MachineKey, WorkerKey},
    time::Micros,
};

/// The counts and `split` are stored. The rest is lost in a restart, after which an item may be
/// tried once more on a worker where it has failed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// The failures that are held against the item. Only a span of one item has any.
    pub failures: u32,
    /// The deaths of workers that are held against these items.
    pub losses: u32,
    /// The runs that failed or were lost, and are not held against these items.
    pub excused: u32,
    /// Whether these items are half of a chunk that failed as a whole.
    pub split: bool,
    /// One entry for each worker on which the item has failed.
    pub failed_on: Vec<FailedOn>,
    /// How long the runs that failed took in all.
    pub failed_for: Micros,
    /// The workers that fell silent while they ran these items, oldest first.
    pub deaths: Vec<Death>,
    /// Whether a worker died while it had these items reserved. It may have started them, so they
    /// are not reserved again, and the next death counts.
    pub lost_while_reserved: bool,
    /// How often a worker has stopped these items for lack of memory. Those are not runs.
    pub shortages: u32,
    /// They need more memory than this.
    pub peak_memory_bytes: u64,
    /// The longest that the item has run before its worker's time was up. Those are not runs either.
    pub unfinished_after: Micros,
}

/// An item's failures on one worker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FailedOn {
    pub worker: WorkerKey,
    /// How many of them are not held against the item.
    pub excused: u32,
    /// Whether the last one pointed at the worker, as a missing program does.
    pub points_at_worker: bool,
}

/// A worker that fell silent while it ran some items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Death {
    pub worker: WorkerKey,
    pub machine: MachineKey,
    /// When it was last heard from.
    pub at: Micros,
    /// How long it had been in the fleet by then.
    pub age: Micros,
    /// Whether it is one of the history's `losses`.
    pub is_counted: bool,
}

impl History {
    /// How often these items have run without a result.
    pub fn runs(&self) -> u32 {
        self.failures + self.losses + self.excused
    }

    /// Whether these items may be what kills workers. One death is usually nobody's fault.
    pub(crate) fn is_suspect(&self) -> bool {
        self.losses >= 2
    }

    /// Whether these items are kept for reliable workers. Here an excused death counts too.
    pub(crate) fn has_had_two_deaths(&self) -> bool {
        self.is_suspect() || self.deaths.len() >= 2
    }

    /// Whether all that has gone wrong is excused failures on this worker.
    pub(crate) fn has_failed_only_on(&self, worker: WorkerKey) -> bool {
        match self.failed_on[..] {
            [only] => only.worker == worker && only.excused == self.runs() && !self.split,
            _ => false,
        }
    }

    /// How often the item has failed, through its own fault or not.
    pub fn failed_runs(&self) -> u32 {
        let excused = self.failed_on.iter().map(|entry| entry.excused);
        self.failures + excused.sum::<u32>()
    }

    pub(crate) fn failure_on(&self, worker: WorkerKey) -> Option<&FailedOn> {
        self.failed_on.iter().find(|entry| entry.worker == worker)
    }

    /// Notes a failure, which is excused until [`History::count_failures_on`] says otherwise.
    pub(crate) fn add_failure(&mut self, worker: WorkerKey, points_at_worker: bool, took: Micros) {
        let earlier = self.failure_on(worker).map_or(0, |entry| entry.excused);
        self.failed_on.retain(|entry| entry.worker != worker);
        self.failed_on.push(FailedOn {
            worker,
            excused: earlier + 1,
            points_at_worker,
        });
        self.excused += 1;
        self.failed_for += took;
    }

    /// Holds against the item its failures on workers that are known to be good, but for those
    /// that pointed at the worker.
    pub(crate) fn count_failures_on(&mut self, is_good: impl Fn(WorkerKey) -> bool) {
        for entry in &mut self.failed_on {
            if !entry.points_at_worker && is_good(entry.worker) {
                self.failures += entry.excused;
                self.excused -= entry.excused;
                entry.excused = 0;
            }
        }
    }

    pub(crate) fn add_death(&mut self, death: Death) {
        if death.is_counted {
            self.losses += 1;
        } else {
            self.excused += 1;
        }
        self.deaths.push(death);
    }

    /// Forgets the deaths that have turned out to be only silences.
    pub(crate) fn forget_deaths(&mut self, has_come_back: impl Fn(&Death) -> bool) {
        for death in self.deaths.extract_if(.., |death| has_come_back(death)) {
            if death.is_counted {
                self.losses -= 1;
                self.excused += 1;
            }
        }
    }
}
