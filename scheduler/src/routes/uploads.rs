//! The routes by which users send files, and read them and those of their jobs.

use axum::{Json, http::StatusCode, response::Response};
use paceline_protocol::{
    JobId, Sha256, UploadId, UploadOffer, UploadState, UploadStates, Uploaded,
};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::User,
    body::{Body, Incoming},
    download::{self, DownloadOptions, Right},
    extract::{Path, Query},
};
use crate::{
    refusal::Result,
    uploads::{self, Keeper, Sender},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(upload))
        .routes(routes!(offer_uploads))
        .routes(routes!(send_blob))
        .routes(routes!(read_upload))
        .routes(routes!(job_download))
}

/// Which part of a file a body is.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Extent {
    /// The size of the whole file.
    pub bytes: u64,
    /// Where in the file the body begins: the `received_bytes` of the last reply.
    #[serde(default)]
    pub offset: u64,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Purpose {
    /// As in the offer.
    job_id: Option<JobId>,
    /// As in the offer.
    #[serde(default)]
    keep: bool,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Keep {
    /// With `false`, the file goes as soon as the jobs that have named it are deleted.
    keep: Option<bool>,
}

/// Send a file for a job to name, in one request
///
/// It is kept as long as a job or a schedule names it, and otherwise for a day. The same content from the
/// same user gets the same id.
#[utoipa::path(post, path = "/api/uploads", params(Keep), request_body(content_type = "application/octet-stream"),
    responses((status = 201, body = Uploaded)))]
async fn upload(
    user: User,
    Query(Keep { keep }): Query<Keep>,
    mut body: Incoming,
) -> Result<(StatusCode, Json<Uploaded>)> {
    let sender = sender(&user, None, keep.unwrap_or(true)).await?;
    let uploaded = uploads::receive_whole(&user.term, sender, &mut body).await?;
    Ok((StatusCode::CREATED, Json(uploaded)))
}

/// Learn which files are stored already, and where to send the others
#[utoipa::path(post, path = "/api/upload_offers", request_body = UploadOffer, responses((status = 200, body = UploadStates)))]
async fn offer_uploads(user: User, Body(offer): Body<UploadOffer>) -> Result<Json<UploadStates>> {
    let sender = sender(&user, offer.job_id, offer.keep).await?;
    let states = uploads::offer(&user.term, sender, offer.files, offer.direct);
    states.await.map(Json)
}

/// Send a file whose hash is known, or the next part of it
#[utoipa::path(put, path = "/api/blobs/{sha256}", params(Extent, Purpose),
    request_body(content_type = "application/octet-stream"), responses((status = 200, body = UploadState)))]
async fn send_blob(
    user: User,
    Path(sha256): Path<Sha256>,
    Query(Extent { bytes, offset }): Query<Extent>,
    Query(purpose): Query<Purpose>,
    mut body: Incoming,
) -> Result<Json<UploadState>> {
    let sender = sender(&user, purpose.job_id, purpose.keep).await?;
    let state = uploads::receive_from(&user.term, sender, sha256, bytes, offset, &mut body);
    state.await.map(Json)
}

/// Read a file that you have sent
#[utoipa::path(get, path = "/api/uploads/{upload_id}", params(DownloadOptions),
    responses((status = 200, content_type = "application/octet-stream")))]
async fn read_upload(
    user: User,
    Path(upload_id): Path<UploadId>,
    Query(options): Query<DownloadOptions>,
) -> Result<Response> {
    let right = Right::OfUser(user.caller);
    download::reply(
        &user.term,
        user.access,
        right,
        upload_id,
        options,
        |_, _| {},
    )
    .await
}

/// Read a file that a job was sent, or has given
#[utoipa::path(get, path = "/api/jobs/{job_id}/uploads/{upload_id}", params(DownloadOptions),
    responses((status = 200, content_type = "application/octet-stream")))]
async fn job_download(
    user: User,
    Path((job_id, upload_id)): Path<(JobId, UploadId)>,
    Query(options): Query<DownloadOptions>,
) -> Result<Response> {
    let job = user.blocking(move |term, caller| caller.job(&term.store, &job_id));
    let right = Right::OfJob(Box::new(job.await?));
    download::reply(
        &user.term,
        user.access,
        right,
        upload_id,
        options,
        |_, _| {},
    )
    .await
}

/// Files for a job that exists are its owner's, even if the admin sends them.
async fn sender(user: &User, job_id: Option<JobId>, keep: bool) -> Result<Sender> {
    let mut sender = Sender {
        owner: user.caller.name.clone(),
        keeper: if keep { Keeper::Day } else { Keeper::NextJob },
        chunk: None,
    };
    if let Some(id) = job_id {
        let job = user.blocking(move |term, caller| caller.job(&term.store, &id));
        let job = job.await?;
        sender.owner = job.owner;
        if !keep {
            sender.keeper = Keeper::Job(job.key);
        }
    }
    Ok(sender)
}
