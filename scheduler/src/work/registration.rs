//! Workers join the fleet and leave it.

use paceline_engine::WorkerKey;
use paceline_protocol::{
    Code, Count, Invalid, MAX_GPUS, MAX_SLOTS, PROTOCOL_VERSION, RESOURCES_CAPABILITY,
    RegisterWorker, SWEEP_CAPABILITY, SYNC_CAPABILITY, Size, TRANSFER_CAPABILITY, Time, TokenInfo,
    WorkerId, WorkerRegistered, check_memory,
};

use crate::{
    checks::{check_labels, check_length, check_name},
    refusal::{Refusal, Result},
    state::Term,
    store::workers::{self, WorkerRow},
};

const CAPABILITIES: [&str; 4] = [
    SYNC_CAPABILITY,
    RESOURCES_CAPABILITY,
    TRANSFER_CAPABILITY,
    SWEEP_CAPABILITY,
];
const MAX_WORKERS: usize = 200_000;
/// The most users, and the most paths, that one worker may name.
const MAX_LISTED: usize = 1000;
const MAX_PATH_BYTES: usize = 4096;

pub async fn register(
    term: &Term,
    token: &TokenInfo,
    mut registration: RegisterWorker,
) -> Result<WorkerRegistered> {
    check_version(registration.protocol_version.unwrap_or(PROTOCOL_VERSION))?;
    check_fields(&registration)?;
    bind_to_users(&mut registration, token)?;
    let worker_id = WorkerId::random();
    let name = registration.name.clone();
    let slots = registration.slots;
    let registered = term.change(|state, now| {
        if state.workers.count() >= MAX_WORKERS {
            let detail = format!("{MAX_WORKERS} workers are registered already");
            return Err(Refusal::new(Code::TooManyRequests, detail));
        }
        let worker = WorkerRow {
            key: WorkerKey(state.next_serial()),
            worker_id: worker_id.clone(),
            registration,
            token_id: Some(token.token_id.clone()),
            registered_at: Time::now(),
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
        capabilities: CAPABILITIES.map(String::from).into(),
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

/// A worker whose token is bound serves those of the token's users that it names, or else all of them.
fn bind_to_users(worker: &mut RegisterWorker, token: &TokenInfo) -> Result<()> {
    let Some(users) = &token.users else {
        return Ok(());
    };
    if worker.assigned_users.is_empty() && worker.steal_targets.is_empty() {
        worker.assigned_users = users.clone();
    }
    let mut named = worker.assigned_users.iter().chain(&worker.steal_targets);
    if let Some(other) = named.find(|user| !token.may_serve(user)) {
        let detail =
            format!("this token is bound to other users, so its workers cannot serve {other}");
        return Err(Refusal::new(Code::Forbidden, detail));
    }
    Ok(())
}

fn check_version(version: u32) -> Result<()> {
    if version == PROTOCOL_VERSION {
        return Ok(());
    }
    let older = if version < PROTOCOL_VERSION {
        "worker"
    } else {
        "scheduler"
    };
    let detail = format!(
        "the worker speaks protocol version {version} and the scheduler {PROTOCOL_VERSION}; upgrade the {older}"
    );
    Err(Refusal::new(Code::UnsupportedProtocol, detail))
}

fn check_fields(worker: &RegisterWorker) -> Result<()> {
    check_name("name", &worker.name)?;
    Count(worker.slots.into()).within("slots", 1, MAX_SLOTS.into())?;
    check_labels("task_types", &worker.task_types)?;
    check_labels("labels", &worker.labels)?;
    check_labels("capabilities", &worker.capabilities)?;
    check_resources(worker)?;
    let lists = [
        ("assigned_users", worker.assigned_users.len()),
        ("steal_targets", worker.steal_targets.len()),
        ("paths", worker.paths.len()),
    ];
    for (field, length) in lists {
        check_length(field, length, MAX_LISTED)?;
    }
    let is_valid = |path: &String| path.starts_with('/') && path.len() <= MAX_PATH_BYTES;
    if !worker.paths.iter().all(is_valid) {
        let cause = format!("each must be absolute, and at most {MAX_PATH_BYTES} bytes");
        return Err(Invalid::field("paths", cause).into());
    }
    Ok(())
}

fn check_resources(worker: &RegisterWorker) -> Result<(), Invalid> {
    if let Some(bytes) = worker.memory_bytes {
        check_memory(Size(bytes)).map_err(|cause| Invalid::field("memory_bytes", cause))?;
    }
    check_length("gpus", worker.gpus.len(), MAX_GPUS as usize)?;
    for (index, name) in worker.gpus.iter().enumerate() {
        check_name("gpus", name)?;
        if name.contains(',') || worker.gpus[..index].contains(name) {
            let cause = format!("must name each device once and on its own, unlike {name:?}");
            return Err(Invalid::field("gpus", cause));
        }
    }
    Ok(())
}
