//! How likely a worker is to die by itself, which says how much its death tells about its items.

use std::cmp::Reverse;

use super::troubled::Troubled;
use crate::{history::Death, keys::WorkerKey, time::seconds};

/// A worker that has lived for this many leases is not one that keeps dying, whatever came before.
const PROBATION_LEASES: f64 = 60.0;
/// A worker that joined after a death is not taken for the dead machine once it has lived for this
/// many leases, and for twice as long as that one did.
const NEWCOMER_LEASES: f64 = 3.0;

/// A greater one is more reliable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reliability {
    /// Its machine has died on these items, or lately on others. The fewer deaths, the better.
    Doubtful {
        deaths_on_items: Reverse<usize>,
        recent_deaths: Reverse<u32>,
    },
    Clean {
        /// How many of the items' deaths it has lived through. A worker that joined after one may be
        /// the dead machine under a new name.
        deaths_outlived: usize,
        /// Whether it has finished an item of this job.
        has_finished_item: bool,
    },
}

impl Reliability {
    /// The greatest that there can be for these items.
    pub fn best(items: Troubled<'_>) -> Self {
        Self::Clean {
            deaths_outlived: items.history.deaths.len(),
            has_finished_item: true,
        }
    }

    pub fn of(items: Troubled<'_>, key: WorkerKey) -> Self {
        let fleet = &items.state.fleet;
        let worker = fleet.worker(key);
        let age_seconds = seconds(items.now - worker.joined_at());
        let lease_seconds = items.state.settings.lease_seconds;
        let is_established = age_seconds >= PROBATION_LEASES * lease_seconds;
        let deaths = &items.history.deaths;
        let own_deaths = deaths.iter().filter(|it| it.machine == worker.machine());
        let deaths_on_items = own_deaths.count();
        let recent_deaths = if is_established {
            0
        } else {
            fleet.dead_predecessors(key)
        };
        if deaths_on_items > 0 || recent_deaths > 0 {
            return Self::Doubtful {
                deaths_on_items: Reverse(deaths_on_items),
                recent_deaths: Reverse(recent_deaths),
            };
        }
        let is_outlived = |death: &&Death| {
            let long_life = (2.0 * seconds(death.age)).max(NEWCOMER_LEASES * lease_seconds);
            is_established || worker.joined_at() <= death.at || age_seconds >= long_life
        };
        Self::Clean {
            deaths_outlived: deaths.iter().filter(is_outlived).count(),
            has_finished_item: items.record(key).has_finished_item,
        }
    }
}
