//! Workers, as people see them.

use axum::Json;
use paceline_engine::{Lease, Profile, QuarantineView, WorkerKey};
use paceline_protocol::{
    PYTHON_RUNTIME_CAPABILITY, Page, PythonWorkers, Resources, RunningChunk, SetAside, WorkerId,
    WorkerInfo,
};
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::{Admin, User},
    extract::{Path, Query},
    paging::Paging,
};
use crate::{
    caller::Caller,
    refusal::{Refusal, Result},
    secrets::ADMIN,
    state::{State, Term},
    store::workers::WorkerRow,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_workers))
        .routes(routes!(python_workers))
        .routes(routes!(drain_worker))
        .routes(routes!(resume_worker))
}

/// List workers, in the order in which they joined
#[utoipa::path(get, path = "/api/workers", params(Paging), responses((status = 200, body = Page<WorkerInfo>)))]
async fn list_workers(user: User, Query(paging): Query<Paging>) -> Result<Json<Page<WorkerInfo>>> {
    let first = WorkerKey(paging.cursor()?.unwrap_or(0));
    let limit = paging.fetch_limit()?;
    let page = user.term.read(|state, _| {
        let rows = state.workers.starting_at(first).take(limit).collect();
        let Page { items, next } = paging.page(rows, |row| row.key.0 + 1);
        let items = items
            .iter()
            .filter_map(|row| describe(state, &user.caller, row));
        Page {
            items: items.collect(),
            next,
        }
    });
    Ok(Json(page))
}

/// Count the workers that take python jobs
#[utoipa::path(get, path = "/api/python", responses((status = 200, body = PythonWorkers)))]
async fn python_workers(user: User) -> Json<PythonWorkers> {
    let runs_python = |it: &Profile| it.task_types.iter().any(|name| name == "python");
    let is_older = |it: &Profile| {
        let mut capabilities = it.capabilities.iter();
        runs_python(it) && !capabilities.any(|name| name == PYTHON_RUNTIME_CAPABILITY)
    };
    let counts = user.term.read(|state, _| PythonWorkers {
        workers: state.engine.count_workers(runs_python),
        older_workers: state.engine.count_workers(is_older),
    });
    Json(counts)
}

/// Give a worker no more chunks; it leaves when it holds none
#[utoipa::path(post, path = "/api/workers/{worker_id}/drain", responses((status = 200, body = WorkerInfo)))]
async fn drain_worker(
    Admin(term): Admin,
    Path(worker_id): Path<WorkerId>,
) -> Result<Json<WorkerInfo>> {
    set_draining(&term, &worker_id, true).await.map(Json)
}

/// Call off a worker's draining
#[utoipa::path(post, path = "/api/workers/{worker_id}/resume", responses((status = 200, body = WorkerInfo)))]
async fn resume_worker(
    Admin(term): Admin,
    Path(worker_id): Path<WorkerId>,
) -> Result<Json<WorkerInfo>> {
    set_draining(&term, &worker_id, false).await.map(Json)
}

async fn set_draining(term: &Term, id: &WorkerId, draining: bool) -> Result<WorkerInfo> {
    let unknown = || Refusal::not_found("worker", id);
    let changed = term.change(|state, now| {
        let key = state.workers.key(id).map_err(|_| unknown())?;
        state.set_draining(now, key, draining);
        let worker = state.workers.get(key).ok_or_else(unknown)?;
        describe(state, &Caller::new(ADMIN.clone()), worker).ok_or_else(unknown)
    })?;
    changed.wait_until_durable().await
}

fn describe(state: &State, caller: &Caller, worker: &WorkerRow) -> Option<WorkerInfo> {
    let view = state.engine.worker_view(worker.key)?;
    let registration = &worker.registration;
    let rates = view
        .rates
        .iter()
        .map(|&(task_type, rate)| (task_type.into(), rate));
    let chunks = view
        .leases
        .iter()
        .filter_map(|lease| running_chunk(state, caller, lease));
    let set_aside = view
        .quarantines
        .iter()
        .filter_map(|quarantine| set_aside(state, caller, quarantine));
    let running = view.leases.iter().filter(|lease| !lease.is_reserved());
    let busy = running.fold(Resources::NONE, |sum, lease| sum + lease.weight);
    Some(WorkerInfo {
        worker_id: worker.worker_id.clone(),
        name: registration.name.clone(),
        slots: registration.slots,
        state: view.state,
        task_types: registration.task_types.clone(),
        labels: registration.labels.clone(),
        capabilities: registration.capabilities.clone(),
        assigned_users: registration.assigned_users.clone(),
        steal_targets: registration.steal_targets.clone(),
        rates: rates.collect(),
        busy_slots: busy.cpus,
        memory_bytes: registration.memory_bytes,
        busy_memory_bytes: busy.memory,
        gpus: registration.gpus.clone(),
        busy_gpus: busy.gpus.into(),
        chunks: chunks.collect(),
        set_aside: set_aside.collect(),
        registered_at: worker.registered_at,
        last_seen_at: state.clock.to_wall(view.last_seen),
    })
}

/// Gives `None` for a reserved chunk, and for one of a job that the caller may not reach.
fn running_chunk(state: &State, caller: &Caller, lease: &Lease) -> Option<RunningChunk> {
    let job = &state.open_jobs.get(lease.chunk.job)?.spec.row;
    if !caller.may_reach(&job.owner) {
        return None;
    }
    Some(RunningChunk {
        chunk_id: lease.chunk.id(),
        job_id: job.job_id.clone(),
        slot: lease.slot()?,
        start: lease.span.start,
        end: lease.span.end,
        started_at: state.clock.to_wall(lease.since),
    })
}

/// Gives `None` for a job that the caller may not reach.
fn set_aside(state: &State, caller: &Caller, quarantine: &QuarantineView<'_>) -> Option<SetAside> {
    let job = &state.open_jobs.get(quarantine.job)?.spec.row;
    caller.may_reach(&job.owner).then(|| SetAside {
        job_id: job.job_id.clone(),
        reason: quarantine.reason.into(),
        until: state.clock.to_wall(quarantine.until),
    })
}
