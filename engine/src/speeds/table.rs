//! Every measured pace: by job for sizing, and by task type for a worker's next job.

use std::{cell::RefCell, collections::BTreeMap};

use rustc_hash::FxHashMap;

use super::{
    costs::{Curve, JobCosts, WorkerCosts},
    outlook::{Estimate, Estimator, Outlook},
    pace::{Pace, SHORTEST_SECONDS},
    reputations::{Ranking, Reputations, WorkerSlowness, mean_of},
};
use crate::{
    fleet::Fleet,
    job::JobSettings,
    keys::{JobKey, Place, WorkerKey},
};

/// A job ranks its workers only if it has compared this many chunks, and its items take this long
/// on some worker. Quicker items mostly show how fast a worker starts things.
const COMPARISONS_TO_RANK: f64 = 4.0;
const ITEM_SECONDS_TO_RANK: f64 = 0.05;

#[derive(Default)]
pub(crate) struct Speeds {
    jobs: FxHashMap<JobKey, JobSpeeds>,
    /// Each worker's latest pace on each task type.
    latest: FxHashMap<WorkerKey, BTreeMap<String, LatestPace>>,
    reputations: Reputations,
    /// A cache, which questions that change nothing may fill.
    outlooks: RefCell<FxHashMap<JobKey, Outlook>>,
}

/// Items that a worker has finished.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub place: Place,
    pub done: u64,
    pub seconds: f64,
    /// Where they are in their job, from 0 to 1.
    pub position: f64,
}

struct LatestPace {
    pace: Pace,
    /// The item cost of the job that gave the pace, if its task type has one.
    item_cost: Option<f32>,
}

/// One job's paces, with running sums so that sizing a chunk need not visit them.
#[derive(Default)]
pub(crate) struct JobSpeeds {
    workers: FxHashMap<Place, WorkerPace>,
    costs: JobCosts,
    /// How many chunks those workers run at once.
    measured_slots: f64,
    /// The items a second of all those chunks together.
    measured_rate: f64,
    /// How many chunks the workers that may run the job run at once, measured or not.
    able_slots: u64,
    /// The fleet's generation when the workers were last counted.
    counted_in: Option<u64>,
}

#[derive(Clone, Copy)]
struct WorkerPace {
    pace: Pace,
    costs: WorkerCosts,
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

    pub fn pace(&self, job: JobKey, place: Place) -> Option<Pace> {
        self.of_job(job)?.pace(place)
    }

    /// The items a second of one slot there, or else the mean of the job's measured slots.
    pub fn rate(&self, job: JobKey, place: Place) -> Option<f64> {
        let speeds = self.of_job(job)?;
        let own = speeds.pace(place).map(|pace| pace.rate());
        own.or_else(|| speeds.mean_rate())
    }

    /// Learns from a chunk.
    pub fn measure(&mut self, job: JobKey, settings: &JobSettings, fleet: &Fleet, sample: Sample) {
        assert!(sample.done > 0, "only finished items show a speed");
        let speeds = self.jobs.entry(job).or_default();
        let pace = match speeds.pace(sample.place) {
            Some(mut pace) => {
                pace.update(settings.shape.kind, sample.done, sample.seconds);
                pace
            }
            None => Pace::first(sample.done, sample.seconds),
        };
        speeds.set_pace(settings, fleet, sample.place, pace);
        speeds.add_costs(sample);

        let worker = sample.place.worker;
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
        place: Place,
    ) -> &JobSpeeds {
        let earlier_pace = self.pace_from_earlier_job(settings, place.worker);
        let speeds = self.jobs.entry(job).or_default();
        if speeds.counted_in != Some(fleet.generation()) {
            speeds.recount(settings, fleet);
        }
        if let Some(pace) = earlier_pace
            && speeds.pace(place).is_none()
        {
            speeds.set_pace(settings, fleet, place, pace);
        }
        speeds
    }

    /// Whether earlier jobs have shown how this worker compares with others on such a job.
    pub fn has_reputation(&self, settings: &JobSettings, worker: WorkerKey) -> bool {
        let ranking = self.ranking(settings);
        ranking.is_some_and(|ranking| ranking.slowness(worker).is_some())
    }

    /// Whether a job may still go by reputations when it has run this long and finished no item.
    pub fn trusts_reputations(&self, settings: &JobSettings, running_seconds: f64) -> bool {
        let ranking = self.ranking(settings);
        ranking.is_some_and(|ranking| running_seconds < ranking.trusted_seconds())
    }

    /// Fits the job's costs. This visits each worker that the job has measured.
    pub fn estimator(&self, job: JobKey, settings: &JobSettings) -> Estimator {
        let unstarted = JobSpeeds::default();
        let speeds = self.of_job(job).unwrap_or(&unstarted);
        let curve = speeds.costs.curve();
        let measured = || {
            let workers = speeds.workers.iter();
            workers.filter_map(|(place, it)| Some((place.worker, it.costs.slowness(&curve)?)))
        };
        let least_slowness = measured().map(|(_, it)| it).min_by(f64::total_cmp);
        let ranking = self.ranking(settings);
        let shifts = measured().filter_map(|(worker, own)| Some(own - ranking?.slowness(worker)?));
        Estimator {
            curve,
            reputation_shift: least_slowness.map_or(Some(0.0), |_| mean_of(shifts)),
            least_slowness,
        }
    }

    /// `None` if neither this job nor earlier ones tell how fast the worker is.
    pub fn estimate(
        &self,
        job: JobKey,
        settings: &JobSettings,
        estimator: &Estimator,
        place: Place,
    ) -> Option<Estimate> {
        let measured = self.of_job(job).and_then(|it| it.workers.get(&place));
        let costs = measured.map(|it| it.costs).unwrap_or_default();
        estimator.estimate(place.worker, costs, self.ranking(settings))
    }

    pub fn kept_outlook(&self, job: JobKey) -> Option<Outlook> {
        self.outlooks.borrow().get(&job).copied()
    }

    pub fn keep_outlook(&self, job: JobKey, outlook: Outlook) {
        self.outlooks.borrow_mut().insert(job, outlook);
    }

    /// Forgets a job, but for how its workers compared.
    pub fn remove_job(&mut self, job: JobKey, settings: &JobSettings) {
        self.outlooks.get_mut().remove(&job);
        let speeds = self.jobs.remove(&job);
        if let Some(speeds) = speeds.filter(|it| is_ranked(settings) && it.can_rank()) {
            let task_type = &settings.needs.task_type;
            let curve = speeds.costs.curve();
            let slownesses = speeds.slownesses(&curve);
            let item_seconds = least_first_item_seconds(&slownesses, &curve);
            self.reputations.learn(task_type, &slownesses, item_seconds);
        }
    }

    pub fn remove_worker(&mut self, worker: WorkerKey) {
        self.latest.remove(&worker);
        self.reputations.remove_worker(worker);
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

    fn ranking(&self, settings: &JobSettings) -> Option<&Ranking> {
        let ranking = self.reputations.of(&settings.needs.task_type);
        ranking.filter(|_| is_ranked(settings))
    }
}

/// Workers are ranked by their cores, which say nothing of their GPUs.
fn is_ranked(settings: &JobSettings) -> bool {
    matches!(settings.needs.alternatives[..], [only] if only.gpus.thousandths == 0)
}

/// What the fitted costs give for a job's first item on its fastest worker.
fn least_first_item_seconds(slownesses: &[WorkerSlowness], curve: &Curve) -> f64 {
    let values = slownesses.iter().map(|it| it.slowness);
    let least = values.min_by(f64::total_cmp);
    least.map_or(0.0, |slowness| (slowness + curve.at(0.0)).exp())
}

impl JobSpeeds {
    pub fn pace(&self, place: Place) -> Option<Pace> {
        self.workers.get(&place).map(|worker| worker.pace)
    }

    /// The mean items a second of a measured slot. `None` until some worker has a pace.
    pub fn mean_rate(&self) -> Option<f64> {
        let mean = self.measured_rate / self.measured_slots;
        (mean > 0.0 && mean.is_finite()).then_some(mean)
    }

    pub fn able_slots(&self) -> u64 {
        self.able_slots
    }

    fn set_pace(&mut self, settings: &JobSettings, fleet: &Fleet, place: Place, pace: Pace) {
        if let Some(known) = self.workers.get_mut(&place) {
            self.measured_rate -= known.total_rate();
            known.pace = pace;
            self.measured_rate += known.total_rate();
            return;
        }
        let hardware = fleet.worker(place.worker).hardware();
        let mut counts = hardware.chunks_at_once(&settings.needs.alternatives);
        let slots = counts.nth(place.alternative.into()).unwrap_or(0).max(1);
        let new = WorkerPace {
            pace,
            costs: WorkerCosts::default(),
            slots: slots.into(),
        };
        self.measured_slots += new.slots;
        self.measured_rate += new.total_rate();
        self.workers.insert(place, new);
    }

    fn add_costs(&mut self, sample: Sample) {
        let worker = self.workers.get_mut(&sample.place).expect("a pace");
        let item_seconds = sample.seconds.max(SHORTEST_SECONDS) / sample.done as f64;
        self.costs
            .add(&mut worker.costs, sample.position, item_seconds);
    }

    fn can_rank(&self) -> bool {
        let has_long_items = |it: &WorkerPace| it.pace.rate().recip() >= ITEM_SECONDS_TO_RANK;
        self.workers.len() > 1
            && self.costs.comparisons() >= COMPARISONS_TO_RANK
            && self.workers.values().any(has_long_items)
    }

    fn slownesses(&self, curve: &Curve) -> Vec<WorkerSlowness> {
        let slownesses = self.workers.iter().filter_map(|(place, it)| {
            Some(WorkerSlowness {
                worker: place.worker,
                slowness: it.costs.slowness(curve)?,
                error: curve.noise / it.costs.count().sqrt(),
            })
        });
        slownesses.collect()
    }

    /// Drops the workers that have left, and counts the rest.
    fn recount(&mut self, settings: &JobSettings, fleet: &Fleet) {
        self.counted_in = Some(fleet.generation());
        self.able_slots = fleet.able_size(settings.user, &settings.needs).slots;
        self.workers
            .retain(|place, _| fleet.is_present(place.worker));
        self.measured_slots = self.workers.values().map(|it| it.slots).sum();
        self.measured_rate = self.workers.values().map(WorkerPace::total_rate).sum();
    }
}

impl WorkerPace {
    fn total_rate(&self) -> f64 {
        self.slots * self.pace.rate()
    }
}
