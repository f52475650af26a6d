//! Work that follows a commit and may be slow: preparing a job, concluding it, and reporting its failure.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use paceline_engine::{JobKey, UserKey};
use paceline_protocol::AlertKind;
use paceline_workload::Error;
use tokio::sync::Semaphore;

use super::{JobHost, Live, Term, Watch, open_plan};
use crate::{
    refusal::Result,
    store::jobs::{self, JobData, JobRow},
    turns::Turns,
};

/// How often a duty is tried when the store or a disk fails under it.
const TRIES: u32 = 3;

pub enum Duty {
    Prepare(JobKey, UserKey, Watch),
    Conclude(JobKey, Watch),
    ReportFailure(JobKey),
}

/// Preparations can wait long on a network, so they cannot use up the slots of the quick duties.
pub struct Slots {
    prepare: Turns<UserKey>,
    quick: Semaphore,
}

impl Default for Slots {
    fn default() -> Self {
        Self {
            prepare: Turns::new(32, 8),
            quick: Semaphore::new(8),
        }
    }
}

impl Term {
    pub(super) fn start(self: &Arc<Self>, duty: Duty) {
        let term = self.clone();
        self.runtime.spawn(async move {
            let Slots { prepare, quick } = &term.duty_slots;
            let _slot = match duty {
                Duty::Prepare(_, user, _) => (prepare.wait(user).await, None),
                _ => (None, quick.acquire().await.ok()),
            };
            // These fail only when the term is over, and the next one does them again.
            let _ = term
                .blocking(move |term| match duty {
                    Duty::Prepare(job, _, watch) => term.prepare(job, &watch),
                    Duty::Conclude(job, watch) => term.conclude(job, &watch),
                    Duty::ReportFailure(job) => term.report_failure(job),
                })
                .await;
        });
    }

    fn prepare(&self, job: JobKey, watch: &Watch) -> Result<()> {
        let prepared = self.attempt(job, watch, |row, data, host| {
            let mut plan = open_plan(&row.task_type, &data.plan)?;
            let (total, stored) = plan.prepare(host)?;
            Ok((total, stored, Live::new(row.clone(), plan, None)?))
        });
        self.change(|core, now| {
            match prepared {
                _ if !core.is_current(job, watch) => {}
                Ok((total, stored, live)) => {
                    core.write([jobs::set_plan(job, stored)]);
                    if core.live.remove(&job).is_some() || core.has_room_for_live() {
                        core.live.insert(job, live);
                    }
                    core.engine.prepared(now, job, Some(total));
                }
                Err(error) => core.fail_job(now, job, &error.to_string()),
            }
            Ok(())
        })
        .map(drop)
    }

    fn conclude(&self, job: JobKey, watch: &Watch) -> Result<()> {
        let result = self.attempt(job, watch, |row, data, host| {
            let plan = open_plan(&row.task_type, &data.plan)?;
            plan.conclude(&plan.tally(data.tally.as_deref())?, host)
        });
        self.change(|core, now| {
            if core.is_current(job, watch) {
                core.concluded(now, job, result);
            }
            Ok(())
        })
        .map(drop)
    }

    fn report_failure(&self, job: JobKey) -> Result<()> {
        let Some(row) = self.store.job_by_key(job)? else {
            return Ok(());
        };
        let name = row.label();
        let message = format!(
            "job {name} failed: {}",
            row.error.as_deref().unwrap_or("no cause was recorded")
        );
        self.core
            .lock()
            .monitor
            .raise(AlertKind::JobFailed, message, Some(&row));
        Ok(())
    }

    fn attempt<T>(
        &self,
        job: JobKey,
        watch: &Watch,
        work: impl Fn(&JobRow, &JobData, &JobHost<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let once = || {
            let stored = self.store.whole_job(job).map_err(std::io::Error::from)?;
            let (row, data) = stored
                .filter(|_| !watch.has_ended())
                .ok_or(Error::Failed("the job has ended".into()))?;
            let host = JobHost::with_watch(self, &row, watch.clone());
            catch_unwind(AssertUnwindSafe(|| work(&row, &data, &host))).unwrap_or_else(|_| {
                Err(Error::Failed(
                    "the scheduler met an internal fault; see its log".into(),
                ))
            })
        };
        for _ in 1..TRIES {
            match once() {
                Err(Error::Io(_)) if !self.over.is_cancelled() => {
                    std::thread::sleep(Duration::from_secs(1))
                }
                outcome => return outcome,
            }
        }
        once()
    }
}
