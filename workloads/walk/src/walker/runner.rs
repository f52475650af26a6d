//! Runs a walk's chunks, and remembers the latest jobs between them.

use std::{collections::VecDeque, sync::Arc};

use paceline_protocol::{ChunkError, JobId};
use paceline_workload::{
    AllowedPath, BlockingSlot, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};
use parking_lot::Mutex;

use super::{depth_first::Walker, job::Job, outcome::Outcome};
use crate::unit::{Params, Unit};

const JOBS_REMEMBERED: usize = 8;

/// A worker runs walks only if its operator has allowed some folder.
pub fn make_runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    if settings.allow_paths.is_empty() {
        return Ok(None);
    }
    Ok(Some(Arc::new(WalkRunner {
        allowed: settings.allow_paths.as_slice().into(),
        jobs: Mutex::default(),
    })))
}

/// What the slots of one worker share.
struct WalkRunner {
    allowed: Arc<[AllowedPath]>,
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
        let job = Arc::new(Job::new(params, self.allowed.clone()).map_err(ChunkError::worker)?);
        jobs.truncate(JOBS_REMEMBERED - 1);
        jobs.push_front((id.clone(), job.clone()));
        Ok(job)
    }
}

impl Runner for WalkRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(Slot { runner: self }))
    }
}

struct Slot {
    runner: Arc<WalkRunner>,
}

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> Outcome<Report> {
        let params: Params = run.params()?;
        if !params.units.iter().all(Unit::is_sound) {
            let cause = "the chunk names a path that is not under its root";
            return Err(ChunkError::item(cause).into());
        }
        let job = self.runner.job(&run.chunk.job_id, &params)?;
        let mut walker = Walker::new(&job, run);
        let mut done = 0;
        for unit in params.units {
            if walker.is_over() {
                break;
            }
            walker.walk(unit)?;
            done += 1;
        }
        Report::new(done, &walker.finish())
    }
}
