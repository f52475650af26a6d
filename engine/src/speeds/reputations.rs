//! How slow each worker was beside the others in earlier jobs. That is the guess for its first item.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::keys::WorkerKey;

/// A worker that is thought slow may get no item, and so no chance to show otherwise. What is
/// known of it therefore lapses once this many jobs have measured only others.
const JOBS_REMEMBERED: u64 = 8;
/// A job that has finished no item in this many times the last job's item time is other work, or
/// its items hang or wait for each other. Reputations then hold no slot back.
const TRUSTED_ITEM_TIMES: f64 = 10.0;
/// A job of long items often follows a quick trial, and still gains from what that showed.
const SHORTEST_TRUST_SECONDS: f64 = 600.0;

/// For each task type.
#[derive(Default)]
pub(super) struct Reputations(BTreeMap<String, Ranking>);

#[derive(Default)]
pub(super) struct Ranking {
    /// Each with the number of the job that showed it.
    workers: FxHashMap<WorkerKey, (WorkerSlowness, u64)>,
    jobs: u64,
    /// What a first item of the latest job took on its fastest worker.
    item_seconds: f64,
}

/// What one job has shown of one worker.
#[derive(Clone, Copy)]
pub(super) struct WorkerSlowness {
    pub worker: WorkerKey,
    /// The logarithm of its time for an item, beside a constant that is the same for all workers.
    pub slowness: f64,
    /// The standard error of that.
    pub error: f64,
}

impl Reputations {
    pub fn of(&self, task_type: &str) -> Option<&Ranking> {
        self.0.get(task_type)
    }

    pub fn learn(&mut self, task_type: &str, workers: &[WorkerSlowness], item_seconds: f64) {
        let ranking = self.0.entry(task_type.into()).or_default();
        let mean = mean_of(workers.iter().map(|it| it.slowness)).unwrap_or(0.0);
        // The workers that were ranked before tie this job's scale to that of the others.
        let shifts = workers.iter();
        let shifts = shifts.filter_map(|it| Some(ranking.slowness(it.worker)? - it.slowness));
        let shift = mean_of(shifts).unwrap_or_else(|| {
            ranking.workers.clear();
            -mean
        });
        ranking.jobs += 1;
        ranking.item_seconds = item_seconds;
        for measured in workers {
            // A difference is believed less, the more of it chance could explain.
            let difference = measured.slowness - mean;
            let belief = difference.powi(2) / (difference.powi(2) + measured.error.powi(2));
            let believed = WorkerSlowness {
                slowness: mean + belief * difference + shift,
                ..*measured
            };
            ranking
                .workers
                .insert(measured.worker, (believed, ranking.jobs));
        }
    }

    pub fn remove_worker(&mut self, worker: WorkerKey) {
        for ranking in self.0.values_mut() {
            ranking.workers.remove(&worker);
        }
    }
}

impl Ranking {
    pub fn of(&self, worker: WorkerKey) -> Option<WorkerSlowness> {
        let &(measured, job) = self.workers.get(&worker)?;
        (self.jobs - job < JOBS_REMEMBERED).then_some(measured)
    }

    pub fn slowness(&self, worker: WorkerKey) -> Option<f64> {
        self.of(worker).map(|measured| measured.slowness)
    }

    /// How long a job's first item may run before the job stops going by reputations alone.
    pub fn trusted_seconds(&self) -> f64 {
        (TRUSTED_ITEM_TIMES * self.item_seconds).max(SHORTEST_TRUST_SECONDS)
    }
}

pub(super) fn mean_of(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sum = 0.0;
    let mut count = 0.0;
    for value in values {
        sum += value;
        count += 1.0;
    }
    (count > 0.0).then(|| sum / count)
}
