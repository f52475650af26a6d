//! Files that are too large for a body of JSON. They stream into the store.

use axum::{Json, http::StatusCode};
use paceline_engine::JobKey;
use paceline_protocol::{UploadId, Uploaded, UserName};
use paceline_workload::Edits;
use ring::digest::{Context, SHA256};
use utoipa_axum::routes;

use super::{Routes, auth::User, extract::Incoming};
use crate::{
    refusal::Result,
    store::records::{self, CONTENT},
    term::{Term, Ticket},
};

const PART_BYTES: usize = 1 << 20;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(upload))
}

/// Send a file for a job to name
///
/// It is kept as long as a job or a schedule names it, and otherwise for a day.
#[utoipa::path(post, path = "/api/uploads", request_body(content_type = "application/octet-stream"),
    responses((status = 201, body = Uploaded)))]
async fn upload(user: User, body: Incoming) -> Result<(StatusCode, Json<Uploaded>)> {
    receive(&user.term, &user.caller.0, None, body).await
}

pub async fn receive(
    term: &Term,
    owner: &UserName,
    for_job: Option<JobKey>,
    mut body: Incoming,
) -> Result<(StatusCode, Json<Uploaded>)> {
    let (upload_id, limit) = (UploadId::random(), term.installation.settings.max_upload_bytes);
    let mut frame = body.next(limit).await?;
    let (serial, _) = term.change(|core, _| {
        let serial = core.next_serial();
        core.write([records::begin_upload(serial, &upload_id, owner)]);
        Ok(serial)
    })?;
    let (mut digest, mut bytes, mut part, mut in_flight) =
        (Context::new(&SHA256), 0, Vec::new(), Ticket::default());
    while let Some(received) = frame {
        digest.update(&received);
        part.extend_from_slice(&received);
        frame = match body.next(limit).await {
            Ok(next) => next,
            Err(refusal) => return term.write(records::delete_upload(serial)).await.and(Err(refusal)),
        };
        if part.len() >= PART_BYTES || (frame.is_none() && !part.is_empty()) {
            let (start, mut edits) = (bytes, Edits::default());
            bytes += part.len() as u64;
            edits.put(CONTENT, start..bytes, std::mem::take(&mut part));
            // One part is on its way to the disk while the next arrives, and no more.
            term.redeem(in_flight).await?;
            in_flight = term.begin_write(records::edit(serial, edits))?;
        }
    }
    let kept = for_job.map(|job| records::use_upload(job.0, &upload_id));
    term.write([records::finish_upload(serial, bytes)].into_iter().chain(kept)).await?;
    Ok((StatusCode::CREATED, Json(Uploaded { upload_id, bytes, sha256: hex::encode(digest.finish()) })))
}
