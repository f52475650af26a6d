//! The routes by which workers join, get chunks and deliver them.

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use paceline_protocol::{
    Chunk, DeregisterWorker, Heartbeat, HeartbeatReply, JobId, RegisterWorker, SubmitChunk,
    Submitted, SyncWorker, WorkerId, WorkerRegistered, WorkerSynced,
};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::Worker,
    body::Body,
    extract::{Path, Query, Wait},
};
use crate::{
    refusal::{Refusal, Result},
    work,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(register_worker))
        .routes(routes!(deregister_worker))
        .routes(routes!(assign_chunk))
        .routes(routes!(assign_chunk_of_job))
        .routes(routes!(submit_chunk))
        .routes(routes!(heartbeat))
        .routes(routes!(sync_worker))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Who {
    pub worker_id: WorkerId,
}

/// Join the fleet
#[utoipa::path(post, path = "/api/register_worker", request_body = RegisterWorker, responses((status = 200, body = WorkerRegistered)))]
async fn register_worker(
    worker: Worker,
    Body(body): Body<RegisterWorker>,
) -> Result<Json<WorkerRegistered>> {
    work::register(worker.term_to_join(), worker.token(), body)
        .await
        .map(Json)
}

/// Leave the fleet; what the worker holds goes back to its jobs at once
#[utoipa::path(post, path = "/api/deregister_worker", request_body = DeregisterWorker, responses((status = 204)))]
async fn deregister_worker(
    worker: Worker,
    Body(body): Body<DeregisterWorker>,
) -> Result<StatusCode> {
    let term = worker.acting_for(&body.worker_id)?;
    work::deregister(&term, &body.worker_id)
        .await
        .map(|()| StatusCode::NO_CONTENT)
}

/// Lease a chunk
#[utoipa::path(method(get, post), path = "/api/assign_chunk", params(Who, Wait),
    responses((status = 200, body = Chunk), (status = 204, description = "There is no work")))]
async fn assign_chunk(
    worker: Worker,
    Query(who): Query<Who>,
    Query(wait): Query<Wait>,
) -> Result<Response> {
    let term = worker.acting_for(&who.worker_id)?;
    work::assign(&term, &who.worker_id, None, wait.time()?)
        .await
        .map(chunk_or_nothing)
}

/// Lease a chunk of one job
#[utoipa::path(method(get, post), path = "/api/assign_chunk/{job_id}", params(Who, Wait),
    responses((status = 200, body = Chunk), (status = 204, description = "The job has no work for this worker")))]
async fn assign_chunk_of_job(
    worker: Worker,
    Path(job_id): Path<JobId>,
    Query(who): Query<Who>,
    Query(wait): Query<Wait>,
) -> Result<Response> {
    let token = worker.token().clone();
    let term = worker.acting_for(&who.worker_id)?;
    let job = term
        .blocking(move |term| {
            term.store
                .job(&job_id)?
                .filter(|job| token.may_serve(&job.owner))
                .ok_or_else(|| Refusal::not_found("job", job_id))
        })
        .await?;
    let assign = work::assign(&term, &who.worker_id, Some(job.key), wait.time()?);
    let mut watch = term.watch(job.key);
    tokio::select! {
        biased;
        chunk = assign => chunk.map(chunk_or_nothing),
        () = watch.until_ended() => Ok(chunk_or_nothing(None)),
    }
}

fn chunk_or_nothing(chunk: Option<Chunk>) -> Response {
    chunk.map_or_else(
        || StatusCode::NO_CONTENT.into_response(),
        |chunk| Json(chunk).into_response(),
    )
}

/// Deliver a chunk, whole or in part
#[utoipa::path(post, path = "/api/submit_chunk", request_body = SubmitChunk, responses((status = 200, body = Submitted)))]
async fn submit_chunk(worker: Worker, Body(body): Body<SubmitChunk>) -> Result<Json<Submitted>> {
    let term = worker.acting_for(&body.worker_id)?;
    work::submit(&term, body).await.map(Json)
}

/// Keep leases alive, and learn which are gone
///
/// With `wait`, the reply comes as soon as there is news, and at the latest after a third of a lease.
#[utoipa::path(post, path = "/api/heartbeat", params(Wait), request_body = Heartbeat, responses((status = 200, body = HeartbeatReply)))]
async fn heartbeat(
    worker: Worker,
    Query(wait): Query<Wait>,
    Body(body): Body<Heartbeat>,
) -> Result<Json<HeartbeatReply>> {
    let term = worker.acting_for(&body.worker_id)?;
    work::heartbeat(&term, body, wait.time()?).await.map(Json)
}

/// Deliver chunks, keep leases alive and get new chunks, all in one request
///
/// With `wait`, a request that has no events and gets no chunks is answered as soon as there is a chunk or
/// other news. It is also answered when the worker has sent no request for two seconds, or for a fifth of a
/// lease if that is less, so that its next request renews its leases in time.
#[utoipa::path(post, path = "/api/sync_worker", params(Wait), request_body = SyncWorker, responses((status = 200, body = WorkerSynced)))]
async fn sync_worker(
    worker: Worker,
    Query(wait): Query<Wait>,
    Body(body): Body<SyncWorker>,
) -> Result<Json<WorkerSynced>> {
    let term = worker.acting_for(&body.worker_id)?;
    work::sync(&term, body, wait.time()?).await.map(Json)
}
