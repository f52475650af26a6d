//! Leases on their way to a worker: making them into chunks, and taking them back if they never arrive.

use std::sync::Arc;

use futures_util::future::try_join_all;
use paceline_engine::{Lease, Submission, WorkerKey};
use paceline_protocol::{Assignment, Chunk, ChunkContext};
use paceline_workload::{Error, Kind};
use serde_json::value::RawValue;

use crate::{
    refusal::Result,
    state::{Commit, JobHost, JobSpec, NonBlockingHost, State, Term, job_spec},
};

/// A part of a walk that has failed on this many other workers is not passed on again, so a mount
/// that hangs everywhere does not take it round the whole fleet.
const HUNG_MOUNT_WORKERS: usize = 3;

/// New leases that their worker has not heard of. If this is dropped, as when the request is, their items go
/// back to their jobs at once and need not wait for the leases to run out.
pub struct Outgoing<'a> {
    term: &'a Arc<Term>,
    worker: WorkerKey,
    pub leases: Vec<Lease>,
    /// How often the worker had asked for missed chunks when its request came. If it has asked since, it has
    /// got these leases in that reply.
    resends: u64,
}

impl<'a> Outgoing<'a> {
    pub fn new(term: &'a Arc<Term>, state: &State, worker: WorkerKey) -> Self {
        Self {
            term,
            worker,
            leases: Vec::new(),
            resends: state.mailboxes.resends(worker),
        }
    }

    pub fn worker(&self) -> WorkerKey {
        self.worker
    }

    /// Waits for the commit that holds the leases, and gives their chunks.
    pub async fn deliver(&mut self, commit: Commit) -> Result<Vec<Assignment>> {
        commit.wait_until_durable().await?;
        let assignments = assignments(self.term, &self.leases).await?;
        self.leases.clear();
        Ok(assignments)
    }
}

impl Drop for Outgoing<'_> {
    fn drop(&mut self) {
        // A panic may be unwinding through the state lock, and ends the term anyway.
        if self.leases.is_empty() || std::thread::panicking() {
            return;
        }
        // This fails only if the term is over. The next term then lets the leases run out.
        let _ = self.term.change(|state, now| {
            if state.mailboxes.resends(self.worker) == self.resends {
                for lease in &self.leases {
                    state
                        .engine
                        .submit(now, self.worker, lease.chunk, &Submission::default());
                }
            }
            Ok(())
        });
    }
}

/// Makes leases that are on disk into chunks. Those whose job has ended meanwhile are left out.
pub async fn assignments(term: &Arc<Term>, leases: &[Lease]) -> Result<Vec<Assignment>> {
    let made = try_join_all(leases.iter().map(|lease| assignment(term, lease))).await?;
    Ok(made.into_iter().flatten().collect())
}

async fn assignment(term: &Arc<Term>, lease: &Lease) -> Result<Option<Assignment>> {
    let Some(job) = job_spec(term, lease.chunk.job).await? else {
        return Ok(None);
    };
    let params = match params(term, &job, lease).await? {
        Ok(params) => params,
        Err(error) if error.is_damage() || matches!(error, Error::Failed(_)) => {
            let cause = error.to_string();
            let failed = term.change(|state, now| {
                state.fail_job(now, job.row.key, &cause);
                Ok(None)
            })?;
            return failed.wait_until_durable().await;
        }
        Err(error) => return Err(error.into()),
    };
    let is_walk = job.row.rules.shape.kind == Kind::Discovering;
    let failed_on = lease.span.history.failed_on.iter();
    let failed_elsewhere = failed_on.filter(|it| it.worker != lease.worker).count();
    let may_move_on = lease.span.start == 0 || failed_elsewhere < HUNG_MOUNT_WORKERS;
    let could_try_elsewhere = is_walk
        && may_move_on
        && term.read(|state, now| state.engine.could_try_elsewhere(now, lease));
    let chunk = Chunk {
        chunk_id: lease.chunk.id(),
        job_id: job.row.job_id.clone(),
        task_type: job.row.task_type.clone(),
        start: lease.span.start,
        end: lease.span.end,
        time_limit_seconds: lease.time_limit_seconds,
        params,
        could_try_elsewhere,
        context: context(term, &job, lease),
    };
    Ok(Some(Assignment {
        chunk,
        weight: lease.weight,
        reserved: lease.is_reserved(),
        expected_seconds: lease.expected_seconds,
    }))
}

/// Params that need no records are made without leaving this thread. The outer error is the scheduler's, and
/// the inner one the plan's.
async fn params(
    term: &Arc<Term>,
    job: &Arc<JobSpec>,
    lease: &Lease,
) -> Result<Result<Box<RawValue>, Error>> {
    let items = lease.span.start..lease.span.end;
    let host = NonBlockingHost::default();
    let params = job.plan.params(items.clone(), &host);
    if !host.was_asked() {
        return Ok(params);
    }
    let job = job.clone();
    term.blocking(move |term| Ok(job.plan.params(items, &JobHost::unwatched(term, &job.row))))
        .await
}

/// Only users' own code gets a context.
fn context(term: &Term, job: &JobSpec, lease: &Lease) -> Option<ChunkContext> {
    let row = &job.row;
    row.rules.shape.user_code.then(|| ChunkContext {
        user: row.owner.clone(),
        job_name: row.name.clone(),
        pipeline_id: row.pipeline_id.clone(),
        attempt: 1 + lease.span.history.runs(),
        timeout_seconds: row.rules.timeout_seconds,
        has_parents: !row.parents.is_empty(),
        xcom_token: term.installation.secrets.job_token(row.key).expose().into(),
        resources: row
            .rules
            .resources
            .get(usize::from(lease.alternative))
            .copied(),
        gpus: device_names(term, lease),
        wants_log: true,
    })
}

fn device_names(term: &Term, lease: &Lease) -> Vec<String> {
    if lease.devices == 0 {
        return Vec::new();
    }
    term.read(|state, _| {
        let worker = state.workers.get(lease.worker);
        let names = worker.into_iter().flat_map(|it| &it.registration.gpus);
        let own = names
            .enumerate()
            .filter(|(index, _)| lease.devices & (1 << index) != 0);
        own.map(|(_, name)| name.clone()).collect()
    })
}
