//! The worker's side of a walk.

mod descent;
mod disk;
mod hand_back;
mod job;
mod names;
mod notes;
mod roots;
mod stack;

use std::{collections::VecDeque, sync::Arc};

use paceline_protocol::{ChunkError, JobId};
use paceline_workload::{
    AllowedPath, BlockingSlot, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};
use parking_lot::Mutex;

use self::{descent::Walker, job::Job};
use crate::unit::{Params, Unit};

const JOBS_REMEMBERED: usize = 8;

type Outcome<T = ()> = Result<T, Box<ChunkError>>;

pub fn runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    if settings.allow_paths.is_empty() {
        return Ok(None);
    }
    Ok(Some(Arc::new(Shared {
        allowed: settings.allow_paths.as_slice().into(),
        jobs: Mutex::default(),
    })))
}

struct Shared {
    allowed: Arc<[AllowedPath]>,
    jobs: Mutex<VecDeque<(JobId, Arc<Job>)>>,
}

impl Shared {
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

impl Runner for Shared {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(Slot(self)))
    }
}

struct Slot(Arc<Shared>);

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> Outcome<Report> {
        let params: Params = run.params()?;
        if !params.units.iter().all(Unit::is_sound) {
            return Err(
                ChunkError::item("the chunk names a path that is not under its root").into(),
            );
        }
        let job = self.0.job(&run.chunk.job_id, &params)?;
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
