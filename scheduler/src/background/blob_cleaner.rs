//! Removes blobs and staged files that nothing needs. It is a task of its own, since a bucket may be slow or away.

use std::{
    mem,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use paceline_protocol::Time;

use crate::{
    refusal::Result,
    state::Term,
    store::blobs::{self, BucketUpload},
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
    let mut last_tried = String::new();
    loop {
        let abandoned = term.blocking(|term| remove_abandoned(term)).await;
        let mut outcome = empty_trash(&term, &mut last_tried).await.and(abandoned);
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

/// Goes through the trash once, from the name after `last_tried`. A blob that cannot be removed holds up no other.
async fn empty_trash(term: &Arc<Term>, last_tried: &mut String) -> Result<()> {
    let mut outcome = Ok(());
    loop {
        let after = mem::take(last_tried);
        let names = term.blocking(move |term| blobs_to_remove(term, &after));
        let names = names.await?;
        let Some(last) = names.last() else {
            return outcome;
        };
        last_tried.clone_from(last);
        let remove = |name: String| term.blocking(move |term| remove_if_unused(term, &name));
        let removals = join_all(names.into_iter().map(remove)).await;
        term.change(|_, _| Ok(()))?.wait_until_durable().await?;
        let failures = removals.iter().filter(|removal| removal.is_err()).count();
        outcome = outcome.and(removals.into_iter().collect());
        // The bucket may be away, so the rest wait for the next round.
        if failures as u64 == STEP_SIZE {
            return outcome;
        }
    }
}

fn blobs_to_remove(term: &Term, after: &str) -> Result<Vec<String>> {
    let mut folders = term.installation.blobs.folders();
    if folders.any(|folder| folder.is_being_copied()) {
        return Ok(Vec::new());
    }
    Ok(term.store.blobs_in_trash(after, STEP_SIZE)?)
}

/// A blob that is being written stays in the trash, to be looked at again.
fn remove_if_unused(term: &Term, name: &str) -> Result<()> {
    let Some(_lock) = term.installation.hash_locks.try_lock(name) else {
        return Ok(());
    };
    let is_used = term.store.is_blob_used(name)? || term.store.bucket_upload(name)?.is_some();
    let change = if is_used {
        blobs::remove_from_trash_if_used(name)
    } else {
        term.installation.blobs.remove(name)?;
        blobs::remove_from_trash(name)
    };
    term.change(|state, _| {
        state.batch.write([change]);
        Ok(())
    })?;
    Ok(())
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
