//! Reads a job back from the store, so that its chunks can be made and counted.

use std::sync::Arc;

use paceline_engine::JobKey;
use paceline_workload::Error;

use super::{
    host::JobHost,
    open_jobs::{JobSpec, OpenJob, open_plan},
    term::Term,
};
use crate::{
    refusal::Result,
    store::jobs::{JobData, JobRow},
};

/// Rebuilds a stored job's plan and tally. It may block.
pub fn reopen_job(term: &Term, row: JobRow, data: &JobData) -> Result<OpenJob, Error> {
    let plan = open_plan(&row.task_type, &data.plan)?;
    let mut job = OpenJob::new(row, plan, data.tally.as_deref())?;
    if data.tally.is_some() {
        let host = JobHost::unwatched(term, &job.spec.row);
        job.spec.plan.restore(&mut job.tally, &host)?;
    }
    Ok(job)
}

/// Gives the spec of a job that has a lease on disk, and opens the job if need be.
/// Gives `None` if the job has ended since.
pub async fn job_spec(term: &Arc<Term>, key: JobKey) -> Result<Option<Arc<JobSpec>>> {
    if let Some(spec) = term.read(|state, _| state.open_jobs.spec(key)) {
        return Ok(Some(spec));
    }
    term.blocking(move |term| open_from_store(term, key)).await
}

/// A job that cannot be read back fails.
fn open_from_store(term: &Term, key: JobKey) -> Result<Option<Arc<JobSpec>>> {
    let Some((row, data)) = term.store.whole_job(key)? else {
        return Ok(None);
    };
    match reopen_job(term, row, &data) {
        Ok(job) => {
            let opened = term.change(|state, _| {
                if !state.is_live(key) {
                    return Ok(None);
                }
                Ok(Some(state.open_jobs.get_or_insert(job).spec.clone()))
            })?;
            Ok(opened.value)
        }
        Err(Error::Failed(cause)) => {
            let failed = term.change(|state, now| {
                state.fail_job(now, key, &cause);
                Ok(None)
            })?;
            failed.block_until_durable()
        }
        Err(error) => Err(error.into()),
    }
}
