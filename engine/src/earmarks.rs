//! The workers that keep capacity for a wide item as it frees up, so that narrow items cannot
//! starve it. A worker does so for one job at a time.

use std::collections::{BTreeMap, BTreeSet};

use paceline_protocol::Resources;
use rustc_hash::FxHashMap;

use crate::{
    keys::{JobKey, WorkerKey},
    time::Micros,
};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Earmark {
    pub job: JobKey,
    pub weight: Resources,
    /// When the worker began to keep capacity for the job.
    pub since: Micros,
    /// Whether the chunks that are in the way should end within seconds.
    pub is_soon: bool,
}

#[derive(Default)]
pub(crate) struct Earmarks {
    by_worker: FxHashMap<WorkerKey, Earmark>,
    /// Each job's workers, with those first whose earmark is not soon.
    by_job: BTreeMap<JobKey, BTreeSet<(bool, WorkerKey)>>,
}

impl Earmarks {
    pub fn get(&self, worker: WorkerKey) -> Option<Earmark> {
        self.by_worker.get(&worker).copied()
    }

    pub fn count(&self, job: JobKey) -> u64 {
        self.by_job.get(&job).map_or(0, |it| it.len() as u64)
    }

    /// The job's earmark that is least worth keeping: whether it is soon, and its worker.
    pub fn worst(&self, job: JobKey) -> Option<(bool, WorkerKey)> {
        self.by_job.get(&job)?.first().copied()
    }

    pub fn set(&mut self, worker: WorkerKey, earmark: Earmark) {
        self.remove(worker);
        self.by_worker.insert(worker, earmark);
        let workers = self.by_job.entry(earmark.job).or_default();
        workers.insert((earmark.is_soon, worker));
    }

    pub fn remove(&mut self, worker: WorkerKey) {
        let Some(earmark) = self.by_worker.remove(&worker) else {
            return;
        };
        let workers = self.by_job.get_mut(&earmark.job).expect("an earmark's job");
        workers.remove(&(earmark.is_soon, worker));
        if workers.is_empty() {
            self.by_job.remove(&earmark.job);
        }
    }

    /// Drops the job's earmarks beyond this many, and gives whether there were any.
    pub fn keep_at_most(&mut self, job: JobKey, most: u64) -> bool {
        let has_too_many = self.count(job) > most;
        while self.count(job) > most
            && let Some((_, worker)) = self.worst(job)
        {
            self.remove(worker);
        }
        has_too_many
    }

    pub fn jobs(&self) -> impl Iterator<Item = JobKey> {
        self.by_job.keys().copied()
    }

    pub fn workers(&self) -> impl Iterator<Item = WorkerKey> {
        self.by_worker.keys().copied()
    }
}
