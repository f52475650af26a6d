//! What the engine knows of the present of a worker, for people to see.

use paceline_protocol::WorkerState;

use crate::{
    keys::{JobKey, WorkerKey},
    lease::Lease,
    state::State,
    time::Micros,
};

#[derive(Clone, Debug)]
pub struct WorkerView<'a> {
    pub state: WorkerState,
    pub last_seen: Micros,
    /// Running and reserved.
    pub leases: Vec<&'a Lease>,
    /// Items a second in one slot, by task type.
    pub rates: Vec<(&'a str, f64)>,
    pub quarantines: Vec<QuarantineView<'a>>,
}

/// A job from which a worker has been quarantined, and of which it has finished no item since.
#[derive(Clone, Copy, Debug)]
pub struct QuarantineView<'a> {
    pub job: JobKey,
    pub reason: &'a str,
    /// When it may try again.
    pub until: Micros,
}

pub(crate) fn worker_view(state: &State, key: WorkerKey) -> Option<WorkerView<'_>> {
    let worker = state.fleet.get(key)?;
    let quarantines = state.track_records.quarantines_of(key);
    let quarantines = quarantines.map(|(job, quarantine)| QuarantineView {
        job,
        reason: &quarantine.reason,
        until: quarantine.until,
    });
    Some(WorkerView {
        state: worker.state(),
        last_seen: worker.last_seen(),
        leases: worker
            .chunks()
            .filter_map(|chunk| state.leases.get(chunk))
            .collect(),
        rates: state.speeds.latest_rates(key).collect(),
        quarantines: quarantines.collect(),
    })
}
