//! The routes by which a running chunk reads and sends its job's data.

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode, response::Response};
use paceline_engine::{ChunkKey, JobKey};
use paceline_protocol::{
    ChunkId, Code, MAX_BODY_BYTES, Sha256, UploadId, UploadOffer, UploadState, UploadStates,
    Uploaded, Upstream,
};
use paceline_workload::Error;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::Worker,
    body::{Body, Incoming},
    download::{self, DownloadOptions, Right},
    extract::{Path, Query},
    streaming::{Reader, stream},
    uploads::Extent,
    work::Who,
};
use crate::{
    refusal::{Refusal, Result},
    state::{JobHost, JobSpec, Term, job_spec},
    store::jobs::Parent,
    uploads::{self, Keeper, Sender},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(chunk_asset))
        .routes(routes!(chunk_download))
        .routes(routes!(chunk_upload))
        .routes(routes!(chunk_offer_uploads))
        .routes(routes!(chunk_send_blob))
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
    let permit = app.streams.assets.acquire(job.row.owner.clone()).await;
    stream(&term, reader, permit, move |term, sink| {
        let mut host = JobHost::new(term, &job.row);
        host.reader_gone = sink.reader_gone.clone();
        Ok(job.plan.asset(&name, &request, &host, sink)?)
    })
    .await
}

/// Read an upload of a held chunk's job, or of one of its parents
#[utoipa::path(get, path = "/api/chunks/{chunk_id}/uploads/{upload_id}", params(Who, DownloadOptions),
    responses((status = 200, content_type = "application/octet-stream")))]
async fn chunk_download(
    worker: Worker,
    Path((chunk_id, upload_id)): Path<(ChunkId, UploadId)>,
    Query(who): Query<Who>,
    Query(options): Query<DownloadOptions>,
) -> Result<Response> {
    let access = worker.access.clone();
    let term = worker.acting_for(&who.worker_id)?;
    let job = job_of(&term, &who, &chunk_id).await?.row.clone();
    let key = job.key;
    // A worker that leaves the check to the scheduler would take damage for a fault of its own.
    let on_damage = move |term: &Term, refusal: &Refusal| fail_job(term, key, refusal);
    let right = Right::OfJob(Box::new(job));
    download::reply(&term, access, right, upload_id, options, on_damage).await
}

/// Send a file that is too large for a held chunk's result, in one request
#[utoipa::path(post, path = "/api/chunks/{chunk_id}/uploads", params(Who),
    request_body(content_type = "application/octet-stream"), responses((status = 201, body = Uploaded)))]
async fn chunk_upload(
    worker: Worker,
    Path(chunk_id): Path<ChunkId>,
    Query(who): Query<Who>,
    mut body: Incoming,
) -> Result<(StatusCode, Json<Uploaded>)> {
    let output = ChunkOutput::of(worker, &who, chunk_id).await?;
    let uploaded = uploads::receive_whole(&output.term, output.sender(), &mut body).await;
    Ok((StatusCode::CREATED, output.reply(uploaded)?))
}

/// Learn which files of a held chunk's output are stored already, and where to send the others
#[utoipa::path(post, path = "/api/chunks/{chunk_id}/upload_offers", params(Who), request_body = UploadOffer,
    responses((status = 200, body = UploadStates)))]
async fn chunk_offer_uploads(
    worker: Worker,
    Path(chunk_id): Path<ChunkId>,
    Query(who): Query<Who>,
    Body(offer): Body<UploadOffer>,
) -> Result<Json<UploadStates>> {
    let output = ChunkOutput::of(worker, &who, chunk_id).await?;
    let states = uploads::offer(&output.term, output.sender(), offer.files, offer.direct);
    output.reply(states.await)
}

/// Send a file of a held chunk's output whose hash is known, or the next part of it
#[utoipa::path(put, path = "/api/chunks/{chunk_id}/blobs/{sha256}", params(Who, Extent),
    request_body(content_type = "application/octet-stream"), responses((status = 200, body = UploadState)))]
async fn chunk_send_blob(
    worker: Worker,
    Path((chunk_id, sha256)): Path<(ChunkId, Sha256)>,
    Query(who): Query<Who>,
    Query(Extent { bytes, offset }): Query<Extent>,
    mut body: Incoming,
) -> Result<Json<UploadState>> {
    let output = ChunkOutput::of(worker, &who, chunk_id).await?;
    let sender = output.sender();
    let state = uploads::receive_from(&output.term, sender, sha256, bytes, offset, &mut body);
    output.reply(state.await)
}

/// A request that sends the output of a held chunk.
struct ChunkOutput {
    term: Arc<Term>,
    job: Arc<JobSpec>,
    chunk_id: ChunkId,
}

impl ChunkOutput {
    async fn of(worker: Worker, who: &Who, chunk_id: ChunkId) -> Result<Self> {
        let term = worker.acting_for(&who.worker_id)?;
        let job = job_of(&term, who, &chunk_id).await?;
        Ok(Self {
            term,
            job,
            chunk_id,
        })
    }

    fn sender(&self) -> Sender {
        Sender {
            owner: self.job.row.owner.clone(),
            keeper: Keeper::Job(self.job.row.key),
            chunk: Some(self.chunk_id.clone()),
        }
    }

    /// Fails the job if its output finds no room. Running its items again would only waste the fleet's time.
    fn reply<T>(&self, outcome: Result<T>) -> Result<Json<T>> {
        if let Err(refusal) = &outcome
            && refusal.code() == Code::StorageFull
        {
            let cause = format!("its output cannot be stored: {refusal}; then retry this job");
            fail_job(&self.term, self.job.row.key, cause);
        }
        outcome.map(Json)
    }
}

/// If the term is over, the next one meets the same cause.
fn fail_job(term: &Term, job: JobKey, cause: impl ToString) {
    let _ = term.change(|state, now| {
        state.fail_job(now, job, &cause.to_string());
        Ok(())
    });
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
        let mut upstream = Vec::new();
        for parent in &job.row.parents {
            match read_upstream(term, parent)? {
                Some(read) => upstream.push(read),
                // A function is called with its parents' results, but a command only may look them up.
                None if job.row.task_type == "command" => {}
                None => {
                    let detail = format!("the parent {} has been deleted", parent.job_id);
                    return Err(Refusal::conflict(detail));
                }
            }
        }
        Ok(upstream)
    });
    read.await.map(Json)
}

/// Gives `None` for a parent that has been deleted. It blocks.
fn read_upstream(term: &Term, parent: &Parent) -> Result<Option<Upstream>> {
    let Some((row, data)) = term.store.whole_job(JobKey(parent.serial))? else {
        return Ok(None);
    };
    let result = data.result.as_deref().unwrap_or("null");
    Ok(Some(Upstream {
        job_id: row.job_id,
        name: row.name,
        task_type: row.task_type,
        result: serde_json::from_str(result).map_err(Error::from)?,
    }))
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
