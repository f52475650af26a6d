//! What is kept in memory of a running job beside the engine's part: its plan and its tally.

use std::sync::Arc;

use paceline_engine::JobKey;
use paceline_workload::{AnyPlan, AnyTally, Error};

use super::{Core, JobHost, Term};
use crate::{
    refusal::Result,
    store::{
        Change,
        jobs::{self, JobData, JobRow},
    },
};

/// Past this many, a job that has not started is read from the store when it does.
const CHEAP_TO_KEEP: usize = 4096;

/// The part that never changes, and so can be used without the lock. The row's progress is out of date.
pub struct OpenJob {
    pub row: JobRow,
    pub plan: Box<dyn AnyPlan>,
}

pub struct Live {
    pub job: Arc<OpenJob>,
    pub tally: AnyTally,
    pub counted: Option<u64>,
}

pub fn open_plan(task_type: &str, stored: &str) -> Result<Box<dyn AnyPlan>, Error> {
    let unknown = || {
        Error::Failed(format!(
            "this scheduler does not know the task type {task_type}"
        ))
    };
    (paceline_workloads::find(task_type)
        .ok_or_else(unknown)?
        .open)(stored)
    .map_err(damaged)
}

fn damaged(error: serde_json::Error) -> Error {
    Error::Failed(format!("the stored job cannot be read: {error}"))
}

impl Live {
    pub fn new(row: JobRow, plan: Box<dyn AnyPlan>, tally: Option<&str>) -> Result<Self, Error> {
        Ok(Self {
            tally: plan.tally(tally).map_err(damaged)?,
            counted: row.counted,
            job: Arc::new(OpenJob { row, plan }),
        })
    }

    /// Reads a job back, ready to be merged into. It may block.
    pub fn load(term: &Term, row: JobRow, data: &JobData) -> Result<Self, Error> {
        let plan = open_plan(&row.task_type, &data.plan)?;
        let Self {
            job,
            mut tally,
            counted,
        } = Self::new(row, plan, data.tally.as_deref())?;
        if data.tally.is_some() {
            job.plan
                .restore(&mut tally, &JobHost::unwatched(term, &job.row))?;
        }
        Ok(Self {
            job,
            tally,
            counted,
        })
    }

    pub(super) fn store_tally(&self) -> Change {
        let tally = self
            .job
            .plan
            .store(&self.tally)
            .expect("a tally is plain data");
        jobs::set_tally(self.job.row.key, tally, self.counted)
    }
}

impl Core {
    /// Whether to keep a job that has not started.
    pub fn has_room_for_live(&self) -> bool {
        self.live.len() < CHEAP_TO_KEEP
    }
}

impl Term {
    pub async fn fail_job(&self, key: JobKey, cause: &str) -> Result<()> {
        let fail = self.commit(|core, now| {
            core.fail_job(now, key, cause);
            Ok(())
        });
        fail.await
    }

    /// A job that has a lease on disk. `None` if it has ended since.
    pub async fn open_job(self: &Arc<Self>, key: JobKey) -> Result<Option<Arc<OpenJob>>> {
        if let Some(job) = self.read(|core, _| core.live.get(&key).map(|live| live.job.clone())) {
            return Ok(Some(job));
        }
        self.blocking(move |term| {
            let Some((row, data)) = term.store.whole_job(key)? else {
                return Ok(None);
            };
            let live = match Live::load(term, row, &data) {
                Err(Error::Failed(cause)) => {
                    return term
                        .runtime
                        .block_on(term.fail_job(key, &cause))
                        .map(|()| None);
                }
                loaded => loaded?,
            };
            let mut core = term.core.lock();
            let is_live = core.engine.progress(key).is_some();
            Ok(is_live.then(|| core.live.entry(key).or_insert(live).job.clone()))
        })
        .await
    }
}
