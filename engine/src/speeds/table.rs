//! Every measured pace: by job for sizing, and by task type for a worker's next job.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::pace::Pace;
use crate::{
    fleet::Fleet,
    job::JobSettings,
    keys::{JobKey, WorkerKey},
};

#[derive(Default)]
pub(crate) struct Speeds {
    jobs: FxHashMap<JobKey, JobSpeeds>,
    /// Each worker's latest pace on each task type.
    latest: FxHashMap<WorkerKey, BTreeMap<String, LatestPace>>,
}

struct LatestPace {
    pace: Pace,
    /// The item cost of the job that gave the pace, if its task type has one.
    item_cost: Option<f32>,
}

/// One job's paces, with running sums so that sizing a chunk need not visit them.
#[derive(Default)]
pub(crate) struct JobSpeeds {
    workers: FxHashMap<WorkerKey, WorkerPace>,
    /// The slots of those workers.
    measured_slots: f64,
    /// The items a second of all those slots together.
    measured_rate: f64,
    /// The slots of the workers that may run the job, measured or not.
    able_slots: u64,
    /// The fleet's generation when the workers were last counted.
    counted_in: Option<u64>,
}

#[derive(Clone, Copy)]
struct WorkerPace {
    pace: Pace,
    slots: f64,
}

impl Speeds {
    pub fn of_job(&self, job: JobKey) -> Option<&JobSpeeds> {
        self.jobs.get(&job)
    }

    /// The worker's latest items a second in one slot, by task type.
    pub fn latest_rates(&self, worker: WorkerKey) -> impl Iterator<Item = (&str, f64)> {
        let paces = self.latest.get(&worker).into_iter().flatten();
        paces.map(|(task_type, latest)| (task_type.as_str(), latest.pace.rate()))
    }

    /// Learns from a chunk in which the worker finished `done` items.
    pub fn measure(
        &mut self,
        job: JobKey,
        settings: &JobSettings,
        fleet: &Fleet,
        worker: WorkerKey,
        done: u64,
        seconds: f64,
    ) {
        assert!(done > 0, "only finished items show a speed");
        let speeds = self.jobs.entry(job).or_default();
        let pace = match speeds.pace(worker) {
            Some(mut pace) => {
                pace.update(settings.shape.kind, done, seconds);
                pace
            }
            None => Pace::first(done, seconds),
        };
        speeds.set_pace(fleet, worker, pace);

        let item_cost = settings.shape.item_cost;
        let task_type = settings.needs.task_type.clone();
        let paces = self.latest.entry(worker).or_default();
        paces.insert(task_type, LatestPace { pace, item_cost });
    }

    /// The job's speeds, brought up to date for sizing a chunk for this worker.
    pub fn for_sizing(
        &mut self,
        job: JobKey,
        settings: &JobSettings,
        fleet: &Fleet,
        worker: WorkerKey,
    ) -> &JobSpeeds {
        let earlier_pace = self.pace_from_earlier_job(settings, worker);
        let speeds = self.jobs.entry(job).or_default();
        if speeds.counted_in != Some(fleet.generation()) {
            speeds.recount(settings, fleet);
        }
        if let Some(pace) = earlier_pace
            && speeds.pace(worker).is_none()
        {
            speeds.set_pace(fleet, worker, pace);
        }
        speeds
    }

    pub fn remove_job(&mut self, job: JobKey) {
        self.jobs.remove(&job);
    }

    pub fn remove_worker(&mut self, worker: WorkerKey) {
        self.latest.remove(&worker);
    }

    pub fn jobs(&self) -> impl Iterator<Item = JobKey> {
        self.jobs.keys().copied()
    }

    pub fn check_invariants(&self, fleet: &Fleet) {
        assert!(self.latest.keys().all(|&key| fleet.get(key).is_some()));
        for speeds in self.jobs.values() {
            let workers = || speeds.workers.values();
            let slots: f64 = workers().map(|worker| worker.slots).sum();
            assert_eq!(speeds.measured_slots, slots);
            let rate: f64 = workers().map(WorkerPace::total_rate).sum();
            assert!((speeds.measured_rate - rate).abs() <= 1e-3 * rate.max(1.0));
        }
    }

    /// A worker's pace carries over between jobs whose task type can compare their items' costs.
    fn pace_from_earlier_job(&self, settings: &JobSettings, worker: WorkerKey) -> Option<Pace> {
        let item_cost = settings.shape.item_cost?;
        let latest = self.latest.get(&worker)?.get(&settings.needs.task_type)?;
        let factor = item_cost / latest.item_cost?;
        Some(latest.pace.scaled(f64::from(factor)))
    }
}

impl JobSpeeds {
    pub fn pace(&self, worker: WorkerKey) -> Option<Pace> {
        self.workers.get(&worker).map(|worker| worker.pace)
    }

    /// The mean items a second of a measured slot. Ask only once some worker has a pace.
    pub fn mean_rate(&self) -> f64 {
        self.measured_rate / self.measured_slots
    }

    pub fn able_slots(&self) -> u64 {
        self.able_slots
    }

    fn set_pace(&mut self, fleet: &Fleet, worker: WorkerKey, pace: Pace) {
        let slots = f64::from(fleet.worker(worker).slots());
        let new = WorkerPace { pace, slots };
        match self.workers.insert(worker, new) {
            Some(old) => self.measured_rate -= old.total_rate(),
            None => self.measured_slots += slots,
        }
        self.measured_rate += new.total_rate();
    }

    /// Drops the workers that have left, and counts the rest.
    fn recount(&mut self, settings: &JobSettings, fleet: &Fleet) {
        self.counted_in = Some(fleet.generation());
        self.able_slots = fleet.able_size(settings.user, &settings.needs).slots;
        self.workers.retain(|&worker, _| fleet.is_present(worker));
        self.measured_slots = self.workers.values().map(|it| it.slots).sum();
        self.measured_rate = self.workers.values().map(WorkerPace::total_rate).sum();
    }
}

impl WorkerPace {
    fn total_rate(&self) -> f64 {
        self.slots * self.pace.rate()
    }
}
