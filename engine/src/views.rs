//! Reading the engine's state.

use paceline_protocol::{Status, WorkerState};

use crate::{Engine, JobKey, Lease, Micros, Progress, UserKey, WorkerKey, job::Phase};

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
    pub leases: Vec<&'a Lease>,
    /// Items a second in one slot, by task type.
    pub rates: Vec<(&'a str, f64)>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct UserView {
    /// Jobs that have not ended, indexed by `Status as usize`.
    pub by_status: [u64; Status::ALL.len()],
    /// The same jobs by priority, lowest first.
    pub by_level: [u64; 6],
    pub busy_slots: u32,
    pub slot_seconds: f64,
    pub mean_wait_seconds: Option<f64>,
}

impl Engine {
    /// `None` for a job that has ended.
    pub fn progress(&self, job: JobKey) -> Option<Progress> {
        self.jobs.get(&job).map(|job| job.progress)
    }

    pub fn owner(&self, job: JobKey) -> Option<UserKey> {
        self.jobs.get(&job).map(|job| job.rules.user)
    }

    pub fn is_concluding(&self, job: JobKey) -> bool {
        self.jobs
            .get(&job)
            .is_some_and(|job| job.phase == Phase::Concluding)
    }

    pub fn job_view(&self, now: Micros, job: JobKey) -> JobView {
        let Some((job, run)) = self
            .jobs
            .get(&job)
            .and_then(|job| Some((job, job.run.as_ref()?)))
        else {
            return JobView::default();
        };
        let rate = Some(run.crew.flight_rate).filter(|&rate| rate > 1e-9);
        let left = job.waiting_items() as f64 + run.crew.items_in_flight(now);
        let eta_seconds = rate.filter(|_| job.is_running()).map(|rate| left / rate);
        JobView {
            running_chunks: run.leases.len(),
            items_per_second: rate,
            eta_seconds,
        }
    }

    pub fn worker_state(&self, worker: WorkerKey) -> Option<WorkerState> {
        self.fleet.workers.get(&worker).map(|worker| match worker {
            _ if worker.lost => WorkerState::Lost,
            _ if worker.draining => WorkerState::Draining,
            _ if worker.chunks.is_empty() => WorkerState::Idle,
            _ => WorkerState::Busy,
        })
    }

    pub fn worker_view(&self, key: WorkerKey) -> Option<WorkerView<'_>> {
        let worker = self.fleet.workers.get(&key)?;
        Some(WorkerView {
            state: self.worker_state(key)?,
            last_seen: worker.last_seen,
            leases: worker
                .chunks
                .iter()
                .filter_map(|&chunk| self.find_lease(chunk))
                .collect(),
            rates: worker
                .records
                .iter()
                .map(|(name, (pace, _))| (name.as_str(), pace.rate()))
                .collect(),
        })
    }

    pub fn user_view(&self, user: UserKey) -> UserView {
        self.users
            .get(&user)
            .map_or_else(UserView::default, |user| UserView {
                by_status: user.by_status,
                by_level: user.by_level,
                busy_slots: user.running,
                slot_seconds: user.slot_seconds,
                mean_wait_seconds: user.mean_wait_seconds,
            })
    }

    /// The workers that take work now, and their slots.
    pub fn fleet_size(&self) -> (u64, u64) {
        let sizes = self
            .fleet
            .pools
            .values()
            .map(|pool| (pool.present.len() as u64, pool.slots));
        sizes.fold((0, 0), |sum, size| (sum.0 + size.0, sum.1 + size.1))
    }
}
