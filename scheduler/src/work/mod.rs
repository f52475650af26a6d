//! What workers do: register, take chunks, keep them alive and deliver them.

mod assign;
mod submit;

pub use assign::assign;
use paceline_engine::{ChunkKey, JobKey, WorkerKey};
use paceline_protocol::{
    ChunkId, Code, Count, Heartbeat, HeartbeatReply, Invalid, MAX_SLOTS, PROTOCOL_VERSION, RegisterWorker,
    Time, WorkerId, WorkerRegistered,
};
pub use submit::submit;

use crate::{
    jobs::{check_labels, check_name},
    refusal::{Refusal, Result},
    store::workers::{self, WorkerRow},
    term::Term,
};

const MAX_WORKERS: usize = 200_000;
/// The most users, and the most paths, that one worker may name.
const MAX_LISTED: u64 = 1000;
const MAX_PATH_BYTES: usize = 4096;

pub fn chunk_key(id: &ChunkId) -> Option<ChunkKey> {
    id.parts().map(|(job, number)| ChunkKey { job: JobKey(job), number })
}

pub async fn register(term: &Term, registration: RegisterWorker) -> Result<WorkerRegistered> {
    check(&registration)?;
    let (worker_id, name, slots) = (WorkerId::random(), registration.name.clone(), registration.slots);
    term.commit(|core, now| {
        if core.fleet.workers.len() >= MAX_WORKERS {
            return Err(Refusal::new(
                Code::TooManyRequests,
                format!("{MAX_WORKERS} workers are registered already"),
            ));
        }
        let (key, worker_id, registered_at) =
            (WorkerKey(core.next_serial()), worker_id.clone(), Time::from_micros(now));
        let worker = WorkerRow { key, worker_id, registration, registered_at, draining: false };
        core.write([workers::put(&worker)]);
        core.add_worker(now, worker);
        Ok(())
    })
    .await?;
    tracing::info!(%worker_id, "worker {name} has joined with {slots} slot(s)");
    Ok(WorkerRegistered { worker_id, lease_seconds: term.installation.settings.lease_seconds.as_secs_f64() })
}

pub async fn deregister(term: &Term, id: &WorkerId) -> Result<()> {
    term.commit(|core, now| {
        if let Ok(worker) = core.fleet.key(id) {
            tracing::info!(worker_id = %id, "worker {} has left", core.fleet.name(worker));
            core.engine.remove_worker(now, worker);
        }
        Ok(())
    })
    .await
}

pub async fn heartbeat(
    term: &Term,
    Heartbeat { worker_id, mut chunk_ids }: Heartbeat,
) -> Result<HeartbeatReply> {
    Count(chunk_ids.len() as u64).within("chunk_ids", 0, (4 * MAX_SLOTS).into())?;
    let chunks: Vec<_> = chunk_ids.iter().filter_map(chunk_key).collect();
    let (drain, ticket) = term.change(|core, now| {
        let worker = core.fleet.key(&worker_id)?;
        core.engine.heartbeat(now, worker, &chunks);
        chunk_ids.retain(|id| chunk_key(id).and_then(|chunk| core.engine.lease_of(worker, chunk)).is_none());
        Ok(core.fleet.get(worker).is_some_and(|worker| worker.draining))
    })?;
    // Only a loss that is on disk may stop a chunk. The usual heartbeat waits for nothing.
    if drain || !chunk_ids.is_empty() {
        term.redeem(ticket).await?;
    }
    Ok(HeartbeatReply { cancel: chunk_ids, drain })
}

fn check(worker: &RegisterWorker) -> Result<()> {
    if let Some(version) = worker.protocol_version.filter(|&version| version != PROTOCOL_VERSION) {
        let older = if version < PROTOCOL_VERSION { "worker" } else { "scheduler" };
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
        Count(length as u64).within(field, 0, MAX_LISTED)?;
    }
    if worker.paths.iter().any(|path| !path.starts_with('/') || path.len() > MAX_PATH_BYTES) {
        return Err(Invalid::field(
            "paths",
            format!("each must be absolute, and at most {MAX_PATH_BYTES} bytes"),
        )
        .into());
    }
    Ok(())
}
