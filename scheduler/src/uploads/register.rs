//! Commits the rows of uploads. Everything here blocks.

use paceline_protocol::{Sha256, UploadId};

use super::sender::{Keeper, Sender};
use crate::{
    refusal::{Refusal, Result},
    state::{AdmissionGuard, Allowance, Term},
    store::{
        Change, blobs, records,
        uploads::{self, Upload},
    },
};

/// Where the content of a new upload is.
pub enum Place {
    Blob(String),
    /// In the records of the unfinished upload with this serial.
    Records(u64),
    /// Nowhere yet. It is stored with the row.
    Memory(Vec<u8>),
}

/// Makes an upload of content that has been written, in place of any with the same id. For a blob, hold the
/// lock of its hash from before it is written. For any other place, hold that lock during this call.
pub fn register(
    term: &Term,
    sender: &Sender,
    sha256: &Sha256,
    bytes: u64,
    place: Place,
    allowance: Allowance,
) -> Result<()> {
    let admission = term.admission.shared();
    let upload_id = sender.upload_id(sha256);
    let old = term.store.upload(&upload_id)?;
    let keep = keep_all(term, &admission, sender, [&upload_id]);
    let registered = term.change(|state, _| {
        state.users.require(&sender.owner)?;
        let mut upload = Upload {
            serial: state.next_serial(),
            upload_id: upload_id.clone(),
            owner: sender.owner.clone(),
            bytes,
            sha256: Some(sha256.clone()),
            blob_name: None,
        };
        match place {
            Place::Blob(name) => {
                state.batch.write([blobs::delete_bucket_upload(&name)]);
                upload.blob_name = Some(name);
            }
            Place::Records(serial) => upload.serial = serial,
            Place::Memory(content) if content.is_empty() => {}
            Place::Memory(content) => {
                let record = records::put_content(upload.serial, 0, content);
                state.batch.write([record]);
            }
        }
        match &old {
            Some(old) => state.batch.write(uploads::replace(old, &upload)),
            None => state.batch.write([uploads::put(&upload)]),
        }
        // Without its job, the upload is still stored, so that retention finds and removes it.
        Ok(keep.map(|changes| state.batch.write(changes)))
    })?;
    let kept = registered.block_until_durable()?;
    allowance.count_as_stored(bytes);
    term.installation.damaged_uploads.lock().remove(&upload_id);
    if let Some(old) = &old {
        term.stored_bytes.subtract(&old.owner, old.bytes);
    }
    if old.is_some() || kept.is_err() {
        term.wakeups.trash_filled.notify_one();
    }
    kept
}

/// Says which of these contents the sender's owner has stored, and keeps those as if they had just arrived.
pub fn keep_stored(
    term: &Term,
    sender: &Sender,
    hashes: &[&Sha256],
) -> Result<Vec<Option<Upload>>> {
    let admission = term.admission.shared();
    let mut found = Vec::with_capacity(hashes.len());
    let mut changes = Vec::new();
    for sha256 in hashes {
        let upload = match term.store.upload(&sender.upload_id(sha256))? {
            Some(upload) if seems_whole(term, &upload)? => Some(upload),
            _ => None,
        };
        if let Some(upload) = upload.as_ref().filter(|upload| upload.sha256.is_none()) {
            changes.push(uploads::set_sha256(&upload.upload_id, sha256));
        }
        found.push(upload);
    }
    let ids = found.iter().flatten().map(|upload| &upload.upload_id);
    changes.extend(keep_all(term, &admission, sender, ids)?);
    if !changes.is_empty() {
        let kept = term.change(|state, _| {
            state.batch.write(changes);
            Ok(())
        })?;
        kept.block_until_durable()?;
    }
    Ok(found)
}

/// Makes the checks that are cheap. A bucket is not asked.
fn seems_whole(term: &Term, upload: &Upload) -> Result<bool> {
    let installation = &term.installation;
    if installation
        .damaged_uploads
        .lock()
        .contains(&upload.upload_id)
    {
        return Ok(false);
    }
    let Some(name) = &upload.blob_name else {
        return Ok(true);
    };
    Ok(match installation.blobs.size_on_disk(name)? {
        Some(bytes) => bytes == upload.bytes,
        None => installation.blobs.bucket().is_some(),
    })
}

/// The statements that keep uploads for as long as their sender wants.
fn keep_all<'a>(
    term: &Term,
    _admission: &AdmissionGuard<'_>,
    sender: &Sender,
    ids: impl IntoIterator<Item = &'a UploadId>,
) -> Result<Vec<Change>> {
    if let Some(job) = sender.job()
        && term.store.job_by_key(job)?.is_none()
    {
        return Err(Refusal::conflict("the job has been deleted"));
    }
    let keep = |id| match sender.keeper {
        Keeper::Job(job) => uploads::keep(job.0, id),
        Keeper::NextJob => uploads::renew(id, false),
        Keeper::Day => uploads::renew(id, true),
    };
    Ok(ids.into_iter().map(keep).collect())
}
