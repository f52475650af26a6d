//! For each job that has a stall timeout, how long it has finished nothing.

use rustc_hash::FxHashMap;

use crate::{keys::JobKey, time::Micros};

/// Since when each job could have finished an item and has not. That is `None` while its clock
/// stands still. A job that has no stall timeout, or is not yet due, has no entry.
#[derive(Default)]
pub(crate) struct StallClocks(FxHashMap<JobKey, Option<Micros>>);

impl StallClocks {
    /// Gives whether the job is new here.
    pub fn add(&mut self, now: Micros, job: JobKey) -> bool {
        self.0.insert(job, Some(now)).is_none()
    }

    pub fn remove(&mut self, job: JobKey) {
        self.0.remove(&job);
    }

    /// Starts the job's clock if it stands still, and gives what it shows. `None` if it has none.
    pub fn run(&mut self, now: Micros, job: JobKey) -> Option<Micros> {
        let since = self.0.get_mut(&job)?.get_or_insert(now);
        Some(now - *since)
    }

    /// Sets the job's clock to zero, from where it runs on.
    pub fn restart(&mut self, now: Micros, job: JobKey) {
        self.0.entry(job).and_modify(|since| *since = Some(now));
    }

    pub fn restart_all(&mut self, now: Micros) {
        for since in self.0.values_mut().flatten() {
            *since = now;
        }
    }

    /// Sets the job's clock to zero, where it stands still.
    pub fn stop(&mut self, job: JobKey) {
        self.0.entry(job).and_modify(|since| *since = None);
    }

    pub fn jobs(&self) -> impl Iterator<Item = JobKey> {
        self.0.keys().copied()
    }
}
