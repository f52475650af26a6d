//! How likely a worker is to die by itself, which says how much its death tells about its items.

use super::troubled::Troubled;
use crate::{keys::WorkerKey, time::seconds};

/// A worker that has lived for this many leases is not one that keeps dying, whatever came before.
const PROBATION_LEASES: f64 = 60.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reliability {
    /// Its machine has died lately, or it may be one that has, under a new name.
    Doubtful,
    /// Nothing speaks against it.
    Unknown,
    /// Nothing speaks against it, and it has finished an item of some job.
    Proven,
}

pub(super) fn reliability(items: Troubled<'_>, key: WorkerKey) -> Reliability {
    let fleet = &items.state.fleet;
    let worker = fleet.worker(key);
    let deaths = &items.history.deaths;
    if deaths.iter().any(|death| death.machine == worker.machine()) {
        return Reliability::Doubtful;
    }
    let age_seconds = seconds(items.now - worker.joined_at());
    let is_on_probation = age_seconds < PROBATION_LEASES * items.state.settings.lease_seconds;
    let may_replace_dead_one = deaths.iter().any(|death| death.at < worker.joined_at());
    if is_on_probation && (may_replace_dead_one || fleet.has_dead_predecessor(key)) {
        Reliability::Doubtful
    } else if worker.last_job().is_some() {
        Reliability::Proven
    } else {
        Reliability::Unknown
    }
}
