//! Gives a slot its next chunk, now or as soon as there is one.

use std::{sync::Arc, time::Duration};

use paceline_engine::{JobKey, Lease, Submission, WaiterKey, WorkerKey};
use paceline_protocol::{Chunk, ChunkContext, ChunkId, WorkerId};
use paceline_workload::Error;
use serde_json::value::RawValue;
use tokio::sync::oneshot;

use crate::{
    refusal::Result,
    state::{Changed, Commit, Grant, JobHost, JobSpec, NonBlockingHost, Term, job_spec},
};

enum Answer {
    Now(Option<Lease>),
    Later(WaiterKey, oneshot::Receiver<Grant>),
}

pub async fn assign(
    term: &Arc<Term>,
    id: &WorkerId,
    only: Option<JobKey>,
    wait: Duration,
) -> Result<Option<Chunk>> {
    let Changed {
        value: (worker, answer),
        commit,
    } = term.change(|state, now| {
        let worker = state.workers.key(id)?;
        let lease = state.engine.assign(now, worker, only);
        let waiter = if lease.is_none() && !wait.is_zero() {
            state.engine.wait(worker, only)
        } else {
            None
        };
        let Some(waiter) = waiter else {
            return Ok((worker, Answer::Now(lease)));
        };
        let receiver = state.waiters.add(waiter);
        Ok((worker, Answer::Later(waiter, receiver)))
    })?;
    let grant = match answer {
        Answer::Now(lease) => lease.map(|lease| Grant { lease, commit }),
        Answer::Later(waiter, receiver) => {
            let mut waiting = Waiting {
                term,
                worker,
                waiter: Some(waiter),
                receiver,
            };
            let answer = tokio::time::timeout(wait, &mut waiting.receiver).await;
            waiting.waiter.take_if(|_| answer.is_ok());
            answer.ok().map_or_else(|| waiting.stop(), Result::ok)
        }
    };
    match grant {
        Some(Grant { lease, commit }) => deliver(term, lease, commit).await,
        None => Ok(None),
    }
}

/// Makes a lease into a chunk once it is on disk. `None` if its job has ended meanwhile.
pub async fn deliver(term: &Arc<Term>, lease: Lease, commit: Commit) -> Result<Option<Chunk>> {
    let mut undelivered = Undelivered {
        term,
        lease: Some(lease.clone()),
    };
    commit.wait_until_durable().await?;
    let Some(job) = job_spec(term, lease.chunk.job).await? else {
        return Ok(None);
    };
    let params = match params(term, &job, &lease).await? {
        Ok(params) => params,
        Err(Error::Failed(cause)) => {
            let failed = term.change(|state, now| {
                state.fail_job(now, job.row.key, &cause);
                Ok(None)
            })?;
            return failed.wait_until_durable().await;
        }
        Err(error) => return Err(error.into()),
    };
    undelivered.lease = None;
    let (row, history) = (&job.row, &lease.span.history);
    let context = row.rules.shape.user_code.then(|| ChunkContext {
        user: row.owner.clone(),
        job_name: row.name.clone(),
        pipeline_id: row.pipeline_id.clone(),
        attempt: 1 + history.failures + history.losses,
        timeout_seconds: row.rules.timeout_seconds,
        has_parents: !row.parents.is_empty(),
        xcom_token: term.installation.secrets.job_token(row.key).expose().into(),
    });
    Ok(Some(Chunk {
        chunk_id: ChunkId::new(row.key.0, lease.chunk.number),
        job_id: row.job_id.clone(),
        task_type: row.task_type.clone(),
        start: lease.span.start,
        end: lease.span.end,
        time_limit_seconds: lease.time_limit_seconds,
        params,
        context,
    }))
}

/// Params that need no records are made without leaving this thread.
async fn params(
    term: &Arc<Term>,
    job: &Arc<JobSpec>,
    lease: &Lease,
) -> Result<Result<Box<RawValue>, Error>> {
    let (items, host) = (lease.span.start..lease.span.end, NonBlockingHost::default());
    let params = job.plan.params(items.clone(), &host);
    if !host.was_asked() {
        return Ok(params);
    }
    let job = job.clone();
    term.blocking(move |term| Ok(job.plan.params(items, &JobHost::unwatched(term, &job.row))))
        .await
}

/// A slot's place in the queue, which it leaves when its request ends for any reason.
struct Waiting<'a> {
    term: &'a Term,
    worker: WorkerKey,
    /// `None` once the engine has answered.
    waiter: Option<WaiterKey>,
    receiver: oneshot::Receiver<Grant>,
}

impl Waiting<'_> {
    /// Gives the lease that came at the last moment, if one did.
    fn stop(&mut self) -> Option<Grant> {
        let waiter = self.waiter.take()?;
        let _ = self.term.change(|state, _| {
            state.engine.stop_waiting(self.worker, waiter);
            state.waiters.remove(waiter);
            Ok(())
        });
        self.receiver.try_recv().ok()
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        drop(Undelivered {
            term: self.term,
            lease: self.stop().map(|grant| grant.lease),
        });
    }
}

/// A lease whose worker has not heard of it. If it never does, the items go back at once.
struct Undelivered<'a> {
    term: &'a Term,
    lease: Option<Lease>,
}

impl Drop for Undelivered<'_> {
    fn drop(&mut self) {
        if let Some(Lease { worker, chunk, .. }) = self.lease.take() {
            let _ = self.term.change(|state, now| {
                Ok(state
                    .engine
                    .submit(now, worker, chunk, Submission::default()))
            });
        }
    }
}
