//! Files that are too large for a body of JSON. They stream into the store.

use std::sync::Arc;

use axum::{Json, http::StatusCode};
use paceline_engine::JobKey;
use paceline_protocol::{UploadId, Uploaded, UserName};
use paceline_workload::Edits;
use ring::digest::{Context, SHA256};
use serde_json::json;
use utoipa_axum::routes;

use super::{Routes, auth::User, extract::Incoming};
use crate::{
    fingerprint::fingerprint,
    refusal::{Refusal, Result},
    store::records::{self, CONTENT},
    term::{Term, Ticket},
};

const PART_BYTES: usize = 1 << 20;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(upload))
}

/// Send a file for a job to name
///
/// It is kept as long as a job or a schedule names it, and otherwise for a day. The same content from the
/// same user gets the same id.
#[utoipa::path(post, path = "/api/uploads", request_body(content_type = "application/octet-stream"),
    responses((status = 201, body = Uploaded)))]
async fn upload(user: User, body: Incoming) -> Result<(StatusCode, Json<Uploaded>)> {
    receive(&user.term, &user.caller.0, None, body).await
}

pub async fn receive(
    term: &Arc<Term>,
    owner: &UserName,
    for_job: Option<JobKey>,
    mut body: Incoming,
) -> Result<(StatusCode, Json<Uploaded>)> {
    let (upload_id, limit) = (
        UploadId::random(),
        term.installation.settings.max_upload_bytes,
    );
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
            Err(refusal) => {
                return term
                    .write(records::delete_upload(serial))
                    .await
                    .and(Err(refusal));
            }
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
    let sha256 = hex::encode(digest.finish());
    let upload_id = if let Some(job) = for_job {
        term.write([
            records::finish_upload(serial, bytes),
            records::use_upload(job.0, &upload_id),
        ])
        .await?;
        upload_id
    } else {
        // So that a repeated request for a job has the same body.
        let id: UploadId = fingerprint(&json!([owner, sha256]))
            .parse()
            .map_err(Refusal::internal)?;
        let (owner, finish) = (owner.clone(), records::finish_upload_as(serial, bytes, &id));
        term.blocking(move |term| {
            let _admission = term.admission.read();
            term.write_for(&owner, finish)
        })
        .await?;
        id
    };
    Ok((
        StatusCode::CREATED,
        Json(Uploaded {
            upload_id,
            bytes,
            sha256,
        }),
    ))
}
