//! What workers do: register, take chunks, keep them alive and deliver them.

mod assign;
mod submit;

use std::time::Duration;

pub use assign::assign;
use paceline_engine::{ChunkKey, JobKey, WorkerKey};
use paceline_protocol::{
    ChunkId, Code, Count, Heartbeat, HeartbeatReply, Invalid, MAX_SLOTS, PROTOCOL_VERSION,
    RegisterWorker, Time, WorkerId, WorkerRegistered,
};
pub use submit::submit;

use crate::{
    checks::{check_labels, check_length, check_name},
    refusal::{Refusal, Result},
    state::{Changed, State, Term},
    store::workers::{self, WorkerRow},
};

const MAX_WORKERS: usize = 200_000;
/// The most users, and the most paths, that one worker may name.
const MAX_LISTED: usize = 1000;
const MAX_PATH_BYTES: usize = 4096;

pub fn chunk_key(id: &ChunkId) -> Option<ChunkKey> {
    id.parts().map(|(job, number)| ChunkKey {
        job: JobKey(job),
        number,
    })
}

pub async fn register(term: &Term, registration: RegisterWorker) -> Result<WorkerRegistered> {
    check(&registration)?;
    let (worker_id, name, slots) = (
        WorkerId::random(),
        registration.name.clone(),
        registration.slots,
    );
    let registered = term.change(|state, now| {
        if state.workers.count() >= MAX_WORKERS {
            return Err(Refusal::new(
                Code::TooManyRequests,
                format!("{MAX_WORKERS} workers are registered already"),
            ));
        }
        let (key, worker_id, registered_at) = (
            WorkerKey(state.next_serial()),
            worker_id.clone(),
            Time::from_micros(now),
        );
        let worker = WorkerRow {
            key,
            worker_id,
            registration,
            registered_at,
            draining: false,
        };
        state.batch.write([workers::put(&worker)]);
        state.add_worker(now, worker, true);
        Ok(())
    })?;
    registered.wait_until_durable().await?;
    tracing::info!(%worker_id, "worker {name} has joined with {slots} slot(s)");
    Ok(WorkerRegistered {
        worker_id,
        lease_seconds: term.installation.settings.lease_seconds.as_secs_f64(),
    })
}

pub async fn deregister(term: &Term, id: &WorkerId) -> Result<()> {
    let removed = term.change(|state, now| {
        if let Ok(worker) = state.workers.key(id) {
            tracing::info!(worker_id = %id, "worker {} has left", state.workers.name(worker));
            state.engine.remove_worker(now, worker);
        }
        Ok(())
    })?;
    removed.wait_until_durable().await
}

pub async fn heartbeat(
    term: &Term,
    heartbeat: Heartbeat,
    wait: Duration,
) -> Result<HeartbeatReply> {
    let Heartbeat {
        worker_id,
        chunk_ids,
    } = heartbeat;
    check_length("chunk_ids", chunk_ids.len(), 4 * MAX_SLOTS as usize)?;
    let chunks: Vec<_> = chunk_ids.iter().filter_map(chunk_key).collect();
    let has_news = |reply: &HeartbeatReply| !reply.cancel.is_empty() || !reply.recall.is_empty();
    let Changed {
        value: (mut reply, arrived),
        mut commit,
    } = term.change(|state, now| {
        let worker = state.workers.key(&worker_id)?;
        state.engine.heartbeat(now, worker, &chunks);
        Ok((
            news(state, worker, &chunk_ids),
            state.workers.mailbox(worker).wake.clone(),
        ))
    })?;
    let may_leave = reply.drain && chunk_ids.is_empty();
    if !wait.is_zero() && !has_news(&reply) && !may_leave {
        let wait = wait.min(term.installation.settings.lease_seconds / 3);
        if term
            .over
            .run_until_cancelled(tokio::time::timeout(wait, arrived.notified()))
            .await
            .is_some_and(|it| it.is_ok())
        {
            Changed {
                value: reply,
                commit,
            } = term
                .change(|state, _| Ok(news(state, state.workers.key(&worker_id)?, &chunk_ids)))?;
        }
    }
    // Only a loss that is on disk may stop a chunk. The usual heartbeat waits for no commit.
    if reply.drain || !reply.cancel.is_empty() {
        commit.wait_until_durable().await?;
    }
    Ok(reply)
}

fn news(state: &mut State, worker: WorkerKey, named: &[ChunkId]) -> HeartbeatReply {
    let recalled = std::mem::take(&mut state.workers.mailbox(worker).recalled);
    let is_held = |chunk: &ChunkKey| state.engine.lease_of(worker, *chunk).is_some();
    HeartbeatReply {
        cancel: named
            .iter()
            .filter(|id| !chunk_key(id).as_ref().is_some_and(is_held))
            .cloned()
            .collect(),
        recall: recalled
            .into_iter()
            .filter(is_held)
            .map(|chunk| ChunkId::new(chunk.job.0, chunk.number))
            .collect(),
        drain: state
            .workers
            .get(worker)
            .is_some_and(|worker| worker.draining),
    }
}

fn check(worker: &RegisterWorker) -> Result<()> {
    if let Some(version) = worker
        .protocol_version
        .filter(|&version| version != PROTOCOL_VERSION)
    {
        let older = if version < PROTOCOL_VERSION {
            "worker"
        } else {
            "scheduler"
        };
        return Err(Refusal::new(
            Code::UnsupportedProtocol,
            format!(
                "the worker speaks protocol version {version} and the scheduler {PROTOCOL_VERSION}; upgrade the {older}"
            ),
        ));
    }
    check_name("name", &worker.name)?;
    Count(worker.slots.into()).within("slots", 1, MAX_SLOTS.into())?;
    check_labels("task_types", &worker.task_types)?;
    check_labels("labels", &worker.labels)?;
    let lists = [
        ("assigned_users", worker.assigned_users.len()),
        ("steal_targets", worker.steal_targets.len()),
        ("paths", worker.paths.len()),
    ];
    for (field, length) in lists {
        check_length(field, length, MAX_LISTED)?;
    }
    if worker
        .paths
        .iter()
        .any(|path| !path.starts_with('/') || path.len() > MAX_PATH_BYTES)
    {
        return Err(Invalid::field(
            "paths",
            format!("each must be absolute, and at most {MAX_PATH_BYTES} bytes"),
        )
        .into());
    }
    Ok(())
}
