//! Workers, as people see them.

use axum::Json;
use paceline_engine::{Lease, WorkerKey};
use paceline_protocol::{ChunkId, Page, RunningChunk, Time, WorkerId, WorkerInfo};
use utoipa_axum::routes;

use super::{
    Routes,
    auth::{Admin, User},
    extract::{Path, Query},
    paging::Paging,
};
use crate::{
    jobs::Caller,
    refusal::{Refusal, Result},
    store::workers::{self, WorkerRow},
    term::{ADMIN, Core, Term},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_workers))
        .routes(routes!(drain_worker))
        .routes(routes!(resume_worker))
}

/// List workers, in the order in which they joined
#[utoipa::path(get, path = "/api/workers", params(Paging), responses((status = 200, body = Page<WorkerInfo>)))]
async fn list_workers(user: User, Query(paging): Query<Paging>) -> Result<Json<Page<WorkerInfo>>> {
    let (from, limit) = (WorkerKey(paging.cursor()?.unwrap_or(0)), paging.fetch()?);
    let workers = user.term.read(|core, _| {
        let workers = core.fleet.workers.range(from..).take(limit);
        workers
            .filter_map(|(key, worker)| Some((*key, describe(core, &user.caller, worker)?)))
            .collect()
    });
    let Page { items, next } = paging.page(workers, |(key, _)| key.0 + 1);
    Ok(Json(Page {
        items: items.into_iter().map(|(_, worker)| worker).collect(),
        next,
    }))
}

/// Give a worker no more chunks; it leaves when it holds none
#[utoipa::path(post, path = "/api/workers/{worker_id}/drain", responses((status = 200, body = WorkerInfo)))]
async fn drain_worker(
    Admin(term): Admin,
    Path(worker_id): Path<WorkerId>,
) -> Result<Json<WorkerInfo>> {
    set_draining(&term, &worker_id, true).await
}

/// Call off a worker's draining
#[utoipa::path(post, path = "/api/workers/{worker_id}/resume", responses((status = 200, body = WorkerInfo)))]
async fn resume_worker(
    Admin(term): Admin,
    Path(worker_id): Path<WorkerId>,
) -> Result<Json<WorkerInfo>> {
    set_draining(&term, &worker_id, false).await
}

async fn set_draining(term: &Term, id: &WorkerId, draining: bool) -> Result<Json<WorkerInfo>> {
    let unknown = || Refusal::not_found("worker", id);
    let change = term.commit(|core, now| {
        let key = core.fleet.key(id).map_err(|_| unknown())?;
        let worker = core.fleet.workers.get_mut(&key).ok_or_else(unknown)?;
        worker.draining = draining;
        let stored = workers::put(worker);
        core.write([stored]);
        core.engine.set_draining(now, key, draining);
        core.fleet.tell(key, None);
        describe(core, &Caller(ADMIN.clone()), &core.fleet.workers[&key]).ok_or_else(unknown)
    });
    change.await.map(Json)
}

fn describe(core: &Core, caller: &Caller, worker: &WorkerRow) -> Option<WorkerInfo> {
    let (view, told) = (core.engine.worker_view(worker.key)?, &worker.registration);
    let running = |lease: &&Lease| {
        let job = &core.live.get(&lease.chunk.job)?.job.row;
        caller.may_reach(&job.owner).then(|| RunningChunk {
            chunk_id: ChunkId::new(job.key.0, lease.chunk.number),
            job_id: job.job_id.clone(),
            slot: lease.slot,
            start: lease.span.start,
            end: lease.span.end,
            started_at: Time::from_micros(lease.leased_at),
        })
    };
    Some(WorkerInfo {
        worker_id: worker.worker_id.clone(),
        name: told.name.clone(),
        slots: told.slots,
        state: view.state,
        task_types: told.task_types.clone(),
        labels: told.labels.clone(),
        assigned_users: told.assigned_users.clone(),
        steal_targets: told.steal_targets.clone(),
        rates: view
            .rates
            .iter()
            .map(|&(task_type, rate)| (task_type.into(), rate))
            .collect(),
        busy_slots: view.leases.len() as u32,
        chunks: view.leases.iter().filter_map(running).collect(),
        registered_at: worker.registered_at,
        last_seen_at: Time::from_micros(view.last_seen),
    })
}
