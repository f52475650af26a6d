//! What the engine knows of the present of jobs and workers, for people to see.

use paceline_protocol::WorkerState;

use crate::{
    keys::{JobKey, WorkerKey},
    lease::Lease,
    state::State,
    time::Micros,
};

/// A sum of rates below this is what rounding has left of rates that are gone.
const LEAST_RATE: f64 = 1e-9;

#[derive(Clone, Copy, Debug, Default)]
pub struct JobView {
    pub running_chunks: usize,
    /// The sum of the expected rates of the running chunks.
    pub items_per_second: Option<f64>,
    pub eta_seconds: Option<f64>,
}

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

pub(crate) fn job_view(state: &State, now: Micros, key: JobKey) -> JobView {
    let Some(job) = state.jobs.get(key) else {
        return JobView::default();
    };
    let in_flight = state.leases.in_flight(key);
    let rate = Some(in_flight.rate()).filter(|&rate| rate > LEAST_RATE);
    let items_left = job.pending_items() as f64 + in_flight.items_left(now);
    JobView {
        running_chunks: in_flight.running_chunks,
        items_per_second: rate,
        eta_seconds: rate
            .filter(|_| job.is_runnable())
            .map(|rate| items_left / rate),
    }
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
