//! The routes that workers call.

use std::{io, sync::Arc};

use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use paceline_engine::JobKey;
use paceline_protocol::{
    Chunk, ChunkId, DeregisterWorker, Heartbeat, HeartbeatReply, JobId, MAX_BODY_BYTES,
    RegisterWorker, SubmitChunk, Submitted, UploadId, Uploaded, Upstream, WorkerId,
    WorkerRegistered,
};
use paceline_workload::{Error, Host};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::Worker,
    body::{Body, Incoming},
    extract::{Path, Query, Wait},
    streaming::stream,
    uploads,
};
use crate::{
    refusal::{Refusal, Result},
    state::{JobHost, JobSpec, Term, job_spec},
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
        .routes(routes!(chunk_asset))
        .routes(routes!(chunk_download))
        .routes(routes!(chunk_upload))
        .routes(routes!(chunk_upstream))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Who {
    worker_id: WorkerId,
}

/// Join the fleet
#[utoipa::path(post, path = "/api/register_worker", request_body = RegisterWorker, responses((status = 200, body = WorkerRegistered)))]
async fn register_worker(
    Worker(term): Worker,
    Body(body): Body<RegisterWorker>,
) -> Result<Json<WorkerRegistered>> {
    work::register(&term, body).await.map(Json)
}

/// Leave the fleet; what the worker holds returns to the pool at once
#[utoipa::path(post, path = "/api/deregister_worker", request_body = DeregisterWorker, responses((status = 204)))]
async fn deregister_worker(
    Worker(term): Worker,
    Body(body): Body<DeregisterWorker>,
) -> Result<StatusCode> {
    work::deregister(&term, &body.worker_id)
        .await
        .map(|()| StatusCode::NO_CONTENT)
}

/// Lease a chunk
#[utoipa::path(method(get, post), path = "/api/assign_chunk", params(Who, Wait),
    responses((status = 200, body = Chunk), (status = 204, description = "There is no work")))]
async fn assign_chunk(
    Worker(term): Worker,
    Query(who): Query<Who>,
    Query(wait): Query<Wait>,
) -> Result<Response> {
    work::assign(&term, &who.worker_id, None, wait.time()?)
        .await
        .map(chunk_or_nothing)
}

/// Lease a chunk of one job
#[utoipa::path(method(get, post), path = "/api/assign_chunk/{job_id}", params(Who, Wait),
    responses((status = 200, body = Chunk), (status = 204, description = "The job has no work for this worker")))]
async fn assign_chunk_of_job(
    Worker(term): Worker,
    Path(job_id): Path<JobId>,
    Query(who): Query<Who>,
    Query(wait): Query<Wait>,
) -> Result<Response> {
    let job = term
        .blocking(move |term| {
            term.store
                .job(&job_id)?
                .ok_or_else(|| Refusal::not_found("job", job_id))
        })
        .await?;
    let (assign, mut watch) = (
        work::assign(&term, &who.worker_id, Some(job.key), wait.time()?),
        term.watch(job.key),
    );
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
async fn submit_chunk(
    Worker(term): Worker,
    Body(body): Body<SubmitChunk>,
) -> Result<Json<Submitted>> {
    work::submit(&term, body).await.map(Json)
}

/// Keep leases alive, and learn which are gone
///
/// With `wait`, the reply comes as soon as there is news, and at the latest after a third of a lease.
#[utoipa::path(post, path = "/api/heartbeat", params(Wait), request_body = Heartbeat, responses((status = 200, body = HeartbeatReply)))]
async fn heartbeat(
    Worker(term): Worker,
    Query(wait): Query<Wait>,
    Body(body): Body<Heartbeat>,
) -> Result<Json<HeartbeatReply>> {
    work::heartbeat(&term, body, wait.time()?).await.map(Json)
}

/// Fetch something that a held chunk needs, such as its job's files
#[utoipa::path(post, path = "/api/chunks/{chunk_id}/assets/{name}", params(Who),
    request_body(content_type = "application/octet-stream"), responses((status = 200, content_type = "application/octet-stream")))]
async fn chunk_asset(
    Worker(term): Worker,
    State(app): State<App>,
    Path((chunk_id, name)): Path<(ChunkId, String)>,
    Query(who): Query<Who>,
    body: Incoming,
) -> Result<Response> {
    let job = job_of(&term, &who, &chunk_id).await?;
    let request = body.whole(MAX_BODY_BYTES).await?;
    let permit = app
        .streams
        .assets
        .clone()
        .acquire_owned()
        .await
        .map_err(Refusal::internal)?;
    stream(&term, permit, move |term, sink| {
        let mut host = JobHost::new(term, &job.row);
        host.reader_gone = sink.reader_gone.clone();
        Ok(job.plan.asset(&name, &request, &host, sink)?)
    })
    .await
}

/// Read an upload of a held chunk's job, or of one of its parents
#[utoipa::path(get, path = "/api/chunks/{chunk_id}/uploads/{upload_id}", params(Who),
    responses((status = 200, content_type = "application/octet-stream")))]
async fn chunk_download(
    Worker(term): Worker,
    State(app): State<App>,
    Path((chunk_id, upload_id)): Path<(ChunkId, UploadId)>,
    Query(who): Query<Who>,
) -> Result<Response> {
    let job = job_of(&term, &who, &chunk_id).await?;
    let permit = app
        .streams
        .assets
        .clone()
        .acquire_owned()
        .await
        .map_err(Refusal::internal)?;
    stream(&term, permit, move |term, sink| {
        match JobHost::unwatched(term, &job.row)
            .upload(&upload_id)
            .and_then(|mut content| io::copy(&mut content, sink))
        {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Err(Refusal::not_found("upload", upload_id))
            }
            copied => Ok(copied.map(drop).map_err(Error::Io)?),
        }
    })
    .await
}

/// Send a file that is too large for a held chunk's result
#[utoipa::path(post, path = "/api/chunks/{chunk_id}/uploads", params(Who),
    request_body(content_type = "application/octet-stream"), responses((status = 201, body = Uploaded)))]
async fn chunk_upload(
    Worker(term): Worker,
    Path(chunk_id): Path<ChunkId>,
    Query(who): Query<Who>,
    body: Incoming,
) -> Result<(StatusCode, Json<Uploaded>)> {
    let job = job_of(&term, &who, &chunk_id).await?;
    uploads::receive(&term, &job.row.owner, Some(job.row.key), body).await
}

/// Read the results of the parents of a held chunk's job
#[utoipa::path(get, path = "/api/chunks/{chunk_id}/upstream", params(Who), responses((status = 200, body = Vec<Upstream>)))]
async fn chunk_upstream(
    Worker(term): Worker,
    Path(chunk_id): Path<ChunkId>,
    Query(who): Query<Who>,
) -> Result<Json<Vec<Upstream>>> {
    let job = job_of(&term, &who, &chunk_id).await?;
    let read = term.blocking(move |term| {
        let parents = job.row.parents.iter().map(|parent| {
            let deleted =
                || Refusal::conflict(format!("the parent {} has been deleted", parent.job_id));
            let (row, data) = term
                .store
                .whole_job(JobKey(parent.serial))?
                .ok_or_else(deleted)?;
            let result = serde_json::from_str(data.result.as_deref().unwrap_or("null"))
                .map_err(Error::from)?;
            Ok(Upstream {
                job_id: row.job_id,
                name: row.name,
                task_type: row.task_type,
                result,
            })
        });
        parents.collect()
    });
    read.await.map(Json)
}

/// A worker reaches a job's data only while it holds one of the job's chunks.
async fn job_of(term: &Arc<Term>, who: &Who, chunk_id: &ChunkId) -> Result<Arc<JobSpec>> {
    let not_held = || Refusal::conflict(format!("this worker does not hold chunk {chunk_id}"));
    let job = term.read(|state, _| {
        let worker = state.workers.key(&who.worker_id)?;
        let lease =
            work::chunk_key(chunk_id).and_then(|chunk| state.engine.lease_of(worker, chunk));
        lease.map(|lease| lease.chunk.job).ok_or_else(not_held)
    })?;
    job_spec(term, job).await?.ok_or_else(not_held)
}
