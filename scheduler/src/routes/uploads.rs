//! Files that are too large for a body of JSON. They stream into the store.

use std::{
    mem,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Json, http::StatusCode};
use paceline_engine::JobKey;
use paceline_protocol::{UploadId, Uploaded, UserName};
use paceline_workload::Edits;
use ring::digest::{Context, SHA256};
use serde_json::json;
use utoipa_axum::routes;

use super::{app::Routes, auth::User, body::Incoming};
use crate::{
    budget::{Reservation, Share},
    fingerprint::fingerprint,
    refusal::{Refusal, Result},
    state::{Commit, Term},
    store::records::{self, CONTENT},
};

/// The content is stored in records of about this size.
const PART_BYTES: usize = 1 << 20;
/// A part that has been gathering for this long is stored as it is, so that a slow sender holds little memory.
const PART_TIME: Duration = Duration::from_secs(5);
/// A byte takes room in the growing part, and then in the database driver's buffers.
const COPIES: u64 = 3;
/// An upload has much to lose by a refusal, and holds no memory while it waits.
const WAIT_FOR_MEMORY: Duration = Duration::from_secs(120);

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
    receive(&user.term, &user.caller.name, None, body).await
}

/// Stores a body as an upload. One that a chunk sends `for_job` is kept as long as that job is.
pub async fn receive(
    term: &Arc<Term>,
    owner: &UserName,
    for_job: Option<JobKey>,
    mut body: Incoming,
) -> Result<(StatusCode, Json<Uploaded>)> {
    let limit = term.installation.settings.max_upload_bytes;
    // A body that announces too many bytes is refused here, before anything has been stored.
    let mut frame = body.next(limit).await?;
    let mut writer = UploadWriter::begin(term, owner, body.shares().arriving.clone())?;
    while let Some(bytes) = frame {
        let next = match writer.write(&bytes).await {
            Ok(()) => body.next(limit).await,
            Err(refusal) => Err(refusal),
        };
        frame = match next {
            Ok(next) => next,
            Err(refusal) => {
                writer.discard().await?;
                return Err(refusal);
            }
        };
    }
    writer.store_part().await?;
    let uploaded = match for_job {
        Some(job) => writer.finish_for_job(job).await?,
        None => writer.finish_for_user(owner.clone()).await?,
    };
    Ok((StatusCode::CREATED, Json(uploaded)))
}

/// An upload that is arriving.
struct UploadWriter<'a> {
    term: &'a Arc<Term>,
    serial: u64,
    /// A random id, under which the upload begins.
    upload_id: UploadId,
    /// The hash of all that has arrived.
    digest: Context,
    /// How much has been added to batches.
    stored_bytes: u64,
    /// What has arrived since.
    part: Vec<u8>,
    part_began: Instant,
    part_memory: Reservation,
    /// The commit of the last part that was stored.
    in_flight: Commit,
    /// The part of the memory budget that parts are charged to.
    share: Share,
}

impl<'a> UploadWriter<'a> {
    fn begin(term: &'a Arc<Term>, owner: &UserName, share: Share) -> Result<Self> {
        let upload_id = UploadId::random();
        let begun = term.change(|state, _| {
            let serial = state.next_serial();
            state
                .batch
                .write([records::begin_upload(serial, &upload_id, owner)]);
            Ok(serial)
        })?;
        Ok(Self {
            term,
            serial: begun.value,
            upload_id,
            digest: Context::new(&SHA256),
            stored_bytes: 0,
            part: Vec::new(),
            part_began: Instant::now(),
            part_memory: share.empty_reservation(),
            in_flight: Commit::default(),
            share,
        })
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let cost = |part: &[u8]| COPIES * (part.len() + bytes.len()) as u64;
        if !self.part_memory.try_grow_to(cost(&self.part)) {
            // Uploads that kept their parts while they waited could all be waiting for each other.
            self.store_part().await?;
            self.part_memory
                .grow_to(cost(&self.part), WAIT_FOR_MEMORY)
                .await?;
        }
        self.digest.update(bytes);
        self.part.extend_from_slice(bytes);
        if self.part.len() >= PART_BYTES || self.part_began.elapsed() >= PART_TIME {
            self.store_part().await?;
        }
        Ok(())
    }

    /// One part is on its way to the disk while the next arrives, and no more.
    async fn store_part(&mut self) -> Result<()> {
        if self.part.is_empty() {
            return Ok(());
        }
        let start = self.stored_bytes;
        self.stored_bytes += self.part.len() as u64;
        let mut edits = Edits::default();
        edits.put(CONTENT, start..self.stored_bytes, mem::take(&mut self.part));

        mem::take(&mut self.in_flight).wait_until_durable().await?;
        let stored = self.term.change(|state, _| {
            state.batch.write(records::edit(self.serial, edits));
            Ok(())
        })?;
        self.in_flight = stored.commit.clone();
        self.part_began = Instant::now();
        let memory = mem::replace(&mut self.part_memory, self.share.empty_reservation());
        tokio::spawn(async move {
            let _ = stored.commit.wait_until_durable().await;
            drop(memory);
        });
        Ok(())
    }

    async fn discard(self) -> Result<()> {
        let deleted = self.term.change(|state, _| {
            state.batch.write(records::delete_upload(self.serial));
            Ok(())
        })?;
        deleted.wait_until_durable().await
    }

    async fn finish_for_job(self, job: JobKey) -> Result<Uploaded> {
        let finished = self.term.change(|state, _| {
            state.batch.write([
                records::finish_upload(self.serial, self.stored_bytes),
                records::use_upload(job.0, &self.upload_id),
            ]);
            Ok(())
        })?;
        finished.wait_until_durable().await?;
        Ok(Uploaded {
            upload_id: self.upload_id,
            bytes: self.stored_bytes,
            sha256: hex::encode(self.digest.finish()),
        })
    }

    /// Gives the upload an id that comes from its content, so that a repeated request for a job has the same body.
    async fn finish_for_user(self, owner: UserName) -> Result<Uploaded> {
        let sha256 = hex::encode(self.digest.finish());
        let upload_id = fingerprint(&json!([owner, sha256]));
        let upload_id: UploadId = upload_id.parse().map_err(Refusal::internal)?;
        let changes = records::finish_upload_as(self.serial, self.stored_bytes, &upload_id);
        let finish = self.term.blocking(move |term| {
            // This may renew an old upload with the same content, which retention must not be deleting.
            let _admission = term.admission.shared();
            let finished = term.change(|state, _| {
                state.users.require(&owner)?;
                state.batch.write(changes);
                Ok(())
            })?;
            finished.block_until_durable()
        });
        finish.await?;
        Ok(Uploaded {
            upload_id,
            bytes: self.stored_bytes,
            sha256,
        })
    }
}
