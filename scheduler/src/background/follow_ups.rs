//! Work that follows a commit and may be slow: preparing a job, concluding it, and reporting its failure.

use std::{
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use paceline_engine::{JobKey, UserKey};
use paceline_protocol::AlertCause;
use paceline_workload::Error;
use tokio::sync::Semaphore;

use crate::{
    limiter::Limiter,
    refusal::Result,
    state::{FollowUp, JobHost, JobWatch, OpenJob, Subject, Term, open_plan},
    store::jobs::{self, JobData, JobRow},
};

/// How often a plan's work is tried when the store or a disk fails under it.
const TRIES: u32 = 3;
const RETRY_DELAY: Duration = Duration::from_secs(1);
const MAX_PREPARATIONS: usize = 32;
const MAX_PREPARATIONS_PER_USER: usize = 8;
const MAX_OTHERS: usize = 8;

/// Runs a term's follow-ups on blocking threads, a limited number at a time.
pub struct FollowUpRunner {
    term: Arc<Term>,
    /// A preparation can wait long on a network, so preparations have a limit of their own.
    preparations: Limiter<UserKey>,
    others: Semaphore,
}

impl FollowUpRunner {
    pub fn new(term: Arc<Term>) -> Arc<Self> {
        Arc::new(Self {
            term,
            preparations: Limiter::new(MAX_PREPARATIONS, MAX_PREPARATIONS_PER_USER),
            others: Semaphore::new(MAX_OTHERS),
        })
    }

    /// Returns at once.
    pub fn start(self: &Arc<Self>, follow_up: FollowUp) {
        let runner = self.clone();
        self.term.runtime.spawn(async move {
            // A follow-up fails when the term is over, and the next term prepares or concludes the job again.
            let _ = runner.run(follow_up).await;
        });
    }

    async fn run(&self, follow_up: FollowUp) -> Result<()> {
        let term = &self.term;
        match follow_up {
            FollowUp::Prepare { job, user, watch } => {
                let _permit = self.preparations.acquire(user).await;
                term.blocking(move |term| prepare(term, job, &watch)).await
            }
            FollowUp::Conclude { job, watch } => {
                let _permit = self.others.acquire().await;
                term.blocking(move |term| conclude(term, job, &watch)).await
            }
            FollowUp::ReportFailure { job } => {
                let _permit = self.others.acquire().await;
                term.blocking(move |term| report_failure(term, job)).await
            }
        }
    }
}

/// A job whose items have been fetched and counted.
struct Prepared {
    total: u64,
    stored_plan: String,
    job: OpenJob,
    /// The items that another job has done. They are in the tally.
    reused: Vec<Range<u64>>,
    /// Whether the tally differs from an empty one, and so must be stored.
    has_tally: bool,
}

fn prepare(term: &Term, job: JobKey, watch: &JobWatch) -> Result<()> {
    let outcome = with_retries(term, job, watch, |row, data, host| {
        let mut plan = open_plan(&row.task_type, &data.plan)?;
        let (total, stored_plan) = plan.prepare(host)?;
        let mut job = OpenJob::new(row.clone(), plan, None)?;
        let plan = &job.spec.plan;
        let empty_tally = plan.store(&job.tally)?;
        let reused = plan.reuse(&mut job.tally, total, host)?;
        let has_tally = plan.store(&job.tally)? != empty_tally;
        Ok(Prepared {
            total,
            stored_plan,
            job,
            reused,
            has_tally,
        })
    });
    term.change(|state, now| {
        if !state.watchers.is_current(job, watch) {
            return Ok(());
        }
        match outcome {
            Ok(prepared) => {
                state
                    .batch
                    .write([jobs::set_plan(job, prepared.stored_plan)]);
                let has_tally = prepared.has_tally;
                // A job that is open already has the plan from before its preparation.
                if has_tally || state.open_jobs.get(job).is_some() || state.open_jobs.has_room() {
                    state.open_jobs.insert(prepared.job);
                }
                if has_tally {
                    state.batch.save_tally(job);
                }
                state
                    .engine
                    .prepared_with_reuse(now, job, prepared.total, &prepared.reused);
            }
            Err(error) => state.fail_job(now, job, &error.to_string()),
        }
        Ok(())
    })?;
    Ok(())
}

fn conclude(term: &Term, job: JobKey, watch: &JobWatch) -> Result<()> {
    let result = with_retries(term, job, watch, |row, data, host| {
        let plan = open_plan(&row.task_type, &data.plan)?;
        let tally = plan.tally(data.tally.as_deref())?;
        plan.conclude(&tally, host)
    });
    term.change(|state, now| {
        if state.watchers.is_current(job, watch) {
            state.conclude_job(now, job, result);
        }
        Ok(())
    })?;
    Ok(())
}

fn report_failure(term: &Term, job: JobKey) -> Result<()> {
    let Some(row) = term.store.job_by_key(job)? else {
        return Ok(());
    };
    let cause = row.error.as_deref().unwrap_or("no cause was recorded");
    let message = match &row.schedule_id {
        Some(schedule) => format!("job {} of schedule {schedule} failed: {cause}", row.label()),
        None => format!("job {} failed: {cause}", row.label()),
    };
    term.change(|state, _| {
        state.raise_alert(AlertCause::JobFailed, message, Subject::Job(&row));
        Ok(())
    })?;
    Ok(())
}

/// Reads the job and does `work` on it, again after an I/O error. A panic in `work` becomes an error.
fn with_retries<T>(
    term: &Term,
    job: JobKey,
    watch: &JobWatch,
    work: impl Fn(&JobRow, &JobData, &JobHost<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    let try_once = || {
        let stored = term.store.whole_job(job).map_err(std::io::Error::from)?;
        let Some((row, data)) = stored.filter(|_| !watch.has_ended()) else {
            return Err(Error::Failed("the job has ended".into()));
        };
        let host = JobHost::with_watch(term, &row, watch.clone());
        catch_unwind(AssertUnwindSafe(|| work(&row, &data, &host))).unwrap_or_else(|_| {
            let cause = "the scheduler met an internal fault; see its log";
            Err(Error::Failed(cause.into()))
        })
    };
    for _ in 1..TRIES {
        match try_once() {
            Err(Error::Io(_)) if !term.over.is_cancelled() => std::thread::sleep(RETRY_DELAY),
            outcome => return outcome,
        }
    }
    try_once()
}
