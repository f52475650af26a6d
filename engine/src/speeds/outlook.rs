//! What the next items of a job are expected to take on each worker.

use super::{
    costs::{Curve, WorkerCosts},
    reputations::Ranking,
};
use crate::{keys::WorkerKey, time::Micros};

/// Beyond this, noise says nothing more about who should run an item.
const MOST_NOISE: f64 = 1.0;
/// A worker's only item may have been an outlier, so it counts as at most this many times as slow as
/// the fastest worker.
const SLOWEST_BY_ONE_ITEM: f64 = 100.0;

/// The fitted costs and speeds of one job.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Estimator {
    pub(super) curve: Curve,
    /// What turns a worker's reputation into its slowness on this job, if that can be told.
    pub(super) reputation_shift: Option<f64>,
    /// The least slowness that the job has measured. With none, times are known only relative to
    /// each other.
    pub(super) least_slowness: Option<f64>,
}

/// One worker's time for an item.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Estimate {
    /// For an item of cost 1.
    pub seconds: f64,
    /// The relative standard error of that.
    pub error: f64,
}

/// When a job's pending items are expected to be done. It takes a pass over the fleet, so it is kept.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outlook {
    pub estimator: Estimator,
    /// The cost of the next item.
    pub next_cost: f64,
    /// How long the slots that the job can count on need for all its pending items.
    pub seconds: f64,
    /// A slot that would need longer than this to finish the next item should leave it.
    pub longest_item_seconds: f64,
    /// What the next item would take on the fastest of those slots.
    pub fastest_item_seconds: f64,
    /// When it was worked out, and the count of changes to leases then.
    pub at: Micros,
    pub changes: u64,
    /// How many slots it covers.
    pub slots: u64,
}

impl Estimator {
    /// Whether the job has finished an item, so that estimates are in real seconds.
    pub fn is_measured(&self) -> bool {
        self.least_slowness.is_some()
    }

    /// The relative standard deviation of one item's time.
    pub fn noise(&self) -> f64 {
        self.curve.noise.min(MOST_NOISE)
    }

    /// The cost of an item at this position in the job, from 0 to 1.
    pub fn cost_at(&self, position: f64) -> f64 {
        self.curve.at(position).exp()
    }

    pub(super) fn estimate(
        &self,
        worker: WorkerKey,
        costs: WorkerCosts,
        ranking: Option<&Ranking>,
    ) -> Option<Estimate> {
        let Some(mut slowness) = costs.slowness(&self.curve) else {
            let reputed = ranking?.of(worker)?;
            return Some(Estimate {
                seconds: (reputed.slowness + self.reputation_shift?).exp(),
                error: reputed.error.min(MOST_NOISE),
            });
        };
        if let Some(least) = self.least_slowness
            && costs.count() == 1.0
        {
            slowness = slowness.min(least + SLOWEST_BY_ONE_ITEM.ln());
        }
        Some(Estimate {
            seconds: slowness.exp(),
            error: self.noise() / costs.count().sqrt(),
        })
    }
}
