//! The jobs whose plan and tally are in memory, beside what the engine holds of them.

use std::sync::Arc;

use paceline_engine::JobKey;
use paceline_workload::{AnyPlan, AnyTally, Error};
use rustc_hash::FxHashMap;

use crate::store::{
    Change,
    jobs::{self, JobRow},
};

/// Once this many jobs are open, a new job is opened only when it starts.
const OPEN_AHEAD_LIMIT: usize = 4096;

/// The part of a job that never changes, and so can be used without the state lock.
pub struct JobSpec {
    /// The row as it was when the job was opened. Its progress is out of date.
    pub row: JobRow,
    pub plan: Box<dyn AnyPlan>,
}

/// A job that is ready to have chunks' results merged into it.
pub struct OpenJob {
    pub spec: Arc<JobSpec>,
    /// The merged results of the chunks that have been counted.
    pub tally: AnyTally,
    /// `items_done`, for a job whose users count other things than its chunks do.
    pub counted: Option<u64>,
}

/// Every job that has started is open, and so are as many of the others as is cheap.
#[derive(Default)]
pub struct OpenJobs(FxHashMap<JobKey, OpenJob>);

/// Reads a stored plan.
pub fn open_plan(task_type: &str, stored: &str) -> Result<Box<dyn AnyPlan>, Error> {
    let Some(known) = paceline_workloads::find(task_type) else {
        let cause = format!("this scheduler does not know the task type {task_type}");
        return Err(Error::Failed(cause));
    };
    (known.open)(stored).map_err(damaged)
}

fn damaged(error: serde_json::Error) -> Error {
    Error::Failed(format!("the stored job cannot be read: {error}"))
}

impl OpenJob {
    /// Without a stored tally, the job starts from an empty one.
    pub fn new(row: JobRow, plan: Box<dyn AnyPlan>, tally: Option<&str>) -> Result<Self, Error> {
        Ok(Self {
            tally: plan.tally(tally).map_err(damaged)?,
            counted: row.counted,
            spec: Arc::new(JobSpec { row, plan }),
        })
    }

    /// The statement that stores the tally.
    pub(super) fn tally_change(&self) -> Change {
        let stored = self.spec.plan.store(&self.tally);
        let stored = stored.expect("a tally is plain data");
        jobs::set_tally(self.spec.row.key, stored, self.counted)
    }
}

impl OpenJobs {
    pub fn get(&self, job: JobKey) -> Option<&OpenJob> {
        self.0.get(&job)
    }

    pub fn get_mut(&mut self, job: JobKey) -> Option<&mut OpenJob> {
        self.0.get_mut(&job)
    }

    pub fn spec(&self, job: JobKey) -> Option<Arc<JobSpec>> {
        self.get(job).map(|open| open.spec.clone())
    }

    /// Whether a job that has not started should be opened ahead of its start.
    pub fn has_room(&self) -> bool {
        self.0.len() < OPEN_AHEAD_LIMIT
    }

    /// Adds the job, in place of any that is open under its key.
    pub fn insert(&mut self, job: OpenJob) {
        self.0.insert(job.spec.row.key, job);
    }

    /// Adds the job, unless another request has opened it first. Gives the one that is open.
    pub(super) fn get_or_insert(&mut self, job: OpenJob) -> &OpenJob {
        self.0.entry(job.spec.row.key).or_insert(job)
    }

    pub(super) fn remove(&mut self, job: JobKey) -> Option<OpenJob> {
        self.0.remove(&job)
    }
}
