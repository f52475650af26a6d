//! The routes by which a running chunk reads and sends its job's data.

use std::{io, sync::Arc};

use axum::{Json, extract::State, http::StatusCode, response::Response};
use paceline_engine::{ChunkKey, JobKey};
use paceline_protocol::{ChunkId, MAX_BODY_BYTES, UploadId, Uploaded, Upstream};
use paceline_workload::{Error, Host};
use tokio::sync::OwnedSemaphorePermit;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::Worker,
    body::Incoming,
    extract::{Path, Query},
    streaming::{Reader, stream},
    uploads,
    work::Who,
};
use crate::{
    refusal::{Refusal, Result},
    state::{JobHost, JobSpec, Term, job_spec},
    store::jobs::Parent,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(chunk_asset))
        .routes(routes!(chunk_download))
        .routes(routes!(chunk_upload))
        .routes(routes!(chunk_upstream))
}

/// Fetch something that a held chunk needs, such as its job's files
#[utoipa::path(post, path = "/api/chunks/{chunk_id}/assets/{name}", params(Who),
    request_body(content_type = "application/octet-stream"), responses((status = 200, content_type = "application/octet-stream")))]
async fn chunk_asset(
    worker: Worker,
    State(app): State<App>,
    Path((chunk_id, name)): Path<(ChunkId, String)>,
    Query(who): Query<Who>,
    reader: Reader,
    body: Incoming,
) -> Result<Response> {
    let term = worker.acting_for(&who.worker_id)?;
    let job = job_of(&term, &who, &chunk_id).await?;
    let request = body.whole(MAX_BODY_BYTES).await?;
    let permit = stream_permit(&app).await?;
    stream(&term, reader, permit, move |term, sink| {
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
    worker: Worker,
    State(app): State<App>,
    Path((chunk_id, upload_id)): Path<(ChunkId, UploadId)>,
    Query(who): Query<Who>,
    reader: Reader,
) -> Result<Response> {
    let term = worker.acting_for(&who.worker_id)?;
    let job = job_of(&term, &who, &chunk_id).await?;
    let permit = stream_permit(&app).await?;
    stream(&term, reader, permit, move |term, sink| {
        let host = JobHost::unwatched(term, &job.row);
        let copied = host
            .upload(&upload_id)
            .and_then(|mut content| io::copy(&mut content, sink));
        match copied {
            Ok(_) => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Err(Refusal::not_found("upload", upload_id))
            }
            Err(error) => Err(Error::Io(error).into()),
        }
    })
    .await
}

/// Send a file that is too large for a held chunk's result
#[utoipa::path(post, path = "/api/chunks/{chunk_id}/uploads", params(Who),
    request_body(content_type = "application/octet-stream"), responses((status = 201, body = Uploaded)))]
async fn chunk_upload(
    worker: Worker,
    Path(chunk_id): Path<ChunkId>,
    Query(who): Query<Who>,
    body: Incoming,
) -> Result<(StatusCode, Json<Uploaded>)> {
    let term = worker.acting_for(&who.worker_id)?;
    let job = job_of(&term, &who, &chunk_id).await?;
    uploads::receive(&term, &job.row.owner, Some(job.row.key), body).await
}

/// Read the results of the parents of a held chunk's job
#[utoipa::path(get, path = "/api/chunks/{chunk_id}/upstream", params(Who), responses((status = 200, body = Vec<Upstream>)))]
async fn chunk_upstream(
    worker: Worker,
    Path(chunk_id): Path<ChunkId>,
    Query(who): Query<Who>,
) -> Result<Json<Vec<Upstream>>> {
    let term = worker.acting_for(&who.worker_id)?;
    let job = job_of(&term, &who, &chunk_id).await?;
    let read = term.blocking(move |term| {
        let parents = job.row.parents.iter();
        parents.map(|parent| read_upstream(term, parent)).collect()
    });
    read.await.map(Json)
}

/// It blocks.
fn read_upstream(term: &Term, parent: &Parent) -> Result<Upstream> {
    let Some((row, data)) = term.store.whole_job(JobKey(parent.serial))? else {
        return Err(Refusal::conflict(format!(
            "the parent {} has been deleted",
            parent.job_id
        )));
    };
    let result = data.result.as_deref().unwrap_or("null");
    Ok(Upstream {
        job_id: row.job_id,
        name: row.name,
        task_type: row.task_type,
        result: serde_json::from_str(result).map_err(Error::from)?,
    })
}

/// Waits until fewer than the most allowed assets are being sent.
async fn stream_permit(app: &App) -> Result<OwnedSemaphorePermit> {
    let permit = app.streams.assets.clone().acquire_owned().await;
    permit.map_err(Refusal::internal)
}

/// A worker reaches a job's data only while it holds one of the job's chunks.
async fn job_of(term: &Arc<Term>, who: &Who, chunk_id: &ChunkId) -> Result<Arc<JobSpec>> {
    let not_held = || Refusal::conflict(format!("this worker does not hold chunk {chunk_id}"));
    let job = term.read(|state, _| {
        let worker = state.workers.key(&who.worker_id)?;
        let lease =
            ChunkKey::from_id(chunk_id).and_then(|chunk| state.engine.claim_of(worker, chunk));
        lease.map(|lease| lease.chunk.job).ok_or_else(not_held)
    })?;
    job_spec(term, job).await?.ok_or_else(not_held)
}
