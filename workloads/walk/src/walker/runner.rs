//! Runs a walk's chunks, and remembers the latest jobs between them.

use std::{collections::VecDeque, sync::Arc};

use paceline_protocol::{ChunkError, JobId};
use paceline_workload::{
    AllowedPath, BlockingSlot, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};
use parking_lot::Mutex;

use super::{job::Job, outcome::Outcome, watchdog::try_walk};
use crate::{
    unit::{Params, Unit},
    walk::HANG_TIMEOUT_CAPABILITY,
};

const JOBS_REMEMBERED: usize = 8;

/// A worker runs walks only if its operator has allowed some folder.
pub fn make_runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    if settings.allow_paths.is_empty() {
        return Ok(None);
    }
    Ok(Some(Arc::new(WalkRunner {
        allowed: settings.allow_paths.as_slice().into(),
        worker_name: settings.name.clone(),
        jobs: Mutex::default(),
    })))
}

/// What the slots of one worker share.
struct WalkRunner {
    allowed: Arc<[AllowedPath]>,
    worker_name: String,
    /// The latest jobs, newest first.
    jobs: Mutex<VecDeque<(JobId, Arc<Job>)>>,
}

impl WalkRunner {
    /// The job that a chunk belongs to, remembered or new.
    fn job(&self, id: &JobId, params: &Params) -> Outcome<Arc<Job>> {
        let mut jobs = self.jobs.lock();
        // A deleted job's id may be used again.
        let is_same = |job: &Job| job.as_of == params.as_of && job.options == params.options;
        if let Some((_, job)) = jobs.iter().find(|(known, job)| known == id && is_same(job)) {
            return Ok(job.clone());
        }
        let job = Job::new(params, self.allowed.clone(), &self.worker_name);
        let job = Arc::new(job.map_err(ChunkError::worker)?);
        jobs.truncate(JOBS_REMEMBERED - 1);
        jobs.push_front((id.clone(), job.clone()));
        Ok(job)
    }
}

impl Runner for WalkRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(Slot { runner: self }))
    }

    fn capabilities(&self) -> Vec<String> {
        vec![HANG_TIMEOUT_CAPABILITY.into()]
    }
}

struct Slot {
    runner: Arc<WalkRunner>,
}

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> Outcome<Report> {
        // A try that gives nothing has found a hung path, which the next one leaves out.
        loop {
            let params: Params = run.params()?;
            if !params.units.iter().all(Unit::is_sound) {
                let cause = "the chunk names a path that is not under its root";
                return Err(ChunkError::item(cause).into());
            }
            let job = self.runner.job(&run.chunk.job_id, &params)?;
            if let Some(report) = try_walk(&job, run, params.units)? {
                return Ok(report);
            }
        }
    }
}
