//! Removes blobs and staged files that nothing needs. It is a task of its own, since a bucket may be slow or away.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use paceline_protocol::Time;

use crate::{
    refusal::Result,
    state::Term,
    store::{
        Change,
        blobs::{self, BucketUpload},
    },
};

/// How many blobs are removed at once.
const STEP_SIZE: u64 = 32;
const LONGEST_SLEEP: Duration = Duration::from_secs(5);
/// How long an upload that has broken off can be resumed.
const KEEP_STAGED_FILES: Duration = Duration::from_secs(3600);
const KEEP_BUCKET_UPLOADS: Duration = Duration::from_secs(24 * 3600);
/// Blobs without a row are looked for this often, and once at the start.
const SWEEP_EVERY: Duration = Duration::from_secs(24 * 3600);
/// A younger blob without a row may be one that another scheduler has just written.
const SWEEP_AGE: Duration = Duration::from_secs(3600);

pub async fn run(term: Arc<Term>) -> Result<()> {
    let mut swept_at: Option<Instant> = None;
    let mut last_fault = None;
    loop {
        let mut outcome = clean(&term).await;
        if outcome.is_ok() && swept_at.is_none_or(|time| time.elapsed() >= SWEEP_EVERY) {
            outcome = term.blocking(|term| sweep(term)).await;
            swept_at = Some(Instant::now());
            term.wakeups.blobs_released.notify_one();
        }
        let fault = outcome.err().map(|refusal| refusal.to_string());
        if let Some(fault) = fault.as_ref().filter(|_| last_fault.is_none())
            && !term.over.is_cancelled()
        {
            tracing::warn!("cannot remove unused blobs yet: {fault}");
        }
        last_fault = fault;
        let _ = tokio::time::timeout(LONGEST_SLEEP, term.wakeups.blobs_released.notified()).await;
    }
}

async fn clean(term: &Arc<Term>) -> Result<()> {
    term.blocking(|term| remove_abandoned(term)).await?;
    loop {
        let names = term.blocking(|term| blobs_to_remove(term)).await?;
        let remove = |name: String| term.blocking(move |term| remove_if_unused(term, &name));
        let changes = try_join_all(names.into_iter().map(remove)).await?;
        let changes: Vec<_> = changes.into_iter().flatten().collect();
        if changes.is_empty() {
            return Ok(());
        }
        let removed = term.change(|state, _| {
            state.batch.write(changes);
            Ok(())
        })?;
        removed.wait_until_durable().await?;
    }
}

fn blobs_to_remove(term: &Term) -> Result<Vec<String>> {
    let mut folders = term.installation.blobs.folders();
    if folders.any(|folder| folder.is_being_copied()) {
        return Ok(Vec::new());
    }
    Ok(term.store.blobs_in_trash(STEP_SIZE)?)
}

/// Gives the statement that takes the blob out of the trash, unless it must be looked at again later.
fn remove_if_unused(term: &Term, name: &str) -> Result<Option<Change>> {
    let Some(_lock) = term.installation.hash_locks.try_lock(name) else {
        return Ok(None);
    };
    if !term.store.is_blob_used(name)? && term.store.bucket_upload(name)?.is_none() {
        term.installation.blobs.remove(name)?;
    }
    Ok(Some(blobs::remove_from_trash(name)))
}

/// Removes what has arrived of uploads that will not be finished.
fn remove_abandoned(term: &Term) -> Result<()> {
    let installation = &term.installation;
    let incoming = installation.blobs.staging().incoming();
    let is_job_gone = |job| matches!(term.store.job_by_key(job), Ok(None));
    installation
        .arrivals
        .remove_abandoned(&incoming, KEEP_STAGED_FILES, is_job_gone)?;

    let before = Time::from_micros(Time::now().micros() - KEEP_BUCKET_UPLOADS.as_micros() as i64);
    for upload in term.store.abandoned_bucket_uploads(before, 1000)? {
        abandon(term, &upload)?;
    }
    Ok(())
}

fn abandon(term: &Term, upload: &BucketUpload) -> Result<()> {
    let name = &upload.blob_name;
    let Some(_lock) = term.installation.hash_locks.try_lock(name) else {
        return Ok(());
    };
    if let Some((bucket, id)) = term
        .installation
        .blobs
        .bucket()
        .zip(upload.multipart_id.as_ref())
    {
        bucket.drop_parts(name, id)?;
    }
    let changes = [blobs::delete_bucket_upload(name), blobs::add_to_trash(name)];
    let abandoned = term.change(|state, _| {
        state.batch.write(changes);
        Ok(())
    })?;
    abandoned.block_until_durable()
}

/// Puts the blobs that no row names in the trash. A crash or a restore can leave such blobs.
fn sweep(term: &Term) -> Result<()> {
    let listed = term.installation.blobs.list(|name, written_at| {
        let is_old = written_at.elapsed().is_ok_and(|age| age >= SWEEP_AGE);
        if term.over.is_cancelled() {
            return Err(term.refusal().into());
        }
        if is_old && !term.store.is_blob_used(name)? {
            term.change(|state, _| {
                state.batch.write([blobs::add_to_trash(name)]);
                Ok(())
            })?;
        }
        Ok(())
    });
    listed?;
    term.change(|_, _| Ok(()))?.block_until_durable()
}
