//! Answers an offer of files: which are stored, and where the others are to be sent.

use std::{fs, sync::Arc};

use futures_util::{StreamExt, TryStreamExt, stream};
use paceline_protocol::{
    Invalid, MAX_OFFERED_FILES, OfferedFile, SMALL_UPLOAD_BYTES, UploadState, UploadStates,
};

use super::{
    direct,
    register::keep_stored,
    sender::{Sender, check_size},
};
use crate::{
    blobs::Destination, checks::check_length, disk::check_room_for_upload, refusal::Result,
    state::Term,
};

/// How many files of one offer the bucket is asked about at once.
const BUCKET_REQUESTS: usize = 16;
/// The files of one offer share this many URLs. Their sender gets the rest when it offers them again.
const MOST_URLS: usize = 2 * MAX_OFFERED_FILES;

/// With `wants_urls`, the reply has presigned URLs if there is a bucket.
pub async fn offer(
    term: &Arc<Term>,
    sender: Sender,
    files: Vec<OfferedFile>,
    wants_urls: bool,
) -> Result<UploadStates> {
    check_length("files", files.len(), MAX_OFFERED_FILES)?;
    let is_direct = wants_urls && term.installation.blobs.bucket().is_some();
    let look = {
        let sender = sender.clone();
        move |term: &Arc<Term>| Ok((states(term, &sender, &files, is_direct)?, files))
    };
    let (states, files) = term.blocking(look).await?;

    let most_parts = MOST_URLS / files.len().max(1);
    let complete = async |(state, file): (UploadState, OfferedFile)| {
        if state.stored || !is_direct || file.bytes <= SMALL_UPLOAD_BYTES {
            return Ok(state);
        }
        let sender = sender.clone();
        term.blocking(move |term| direct::advance(term, &sender, &file, most_parts))
            .await
    };
    let requests: Vec<_> = states.into_iter().zip(files).map(complete).collect();
    let files = stream::iter(requests).buffered(BUCKET_REQUESTS);
    Ok(UploadStates {
        files: files.try_collect().await?,
    })
}

/// Refuses files that cannot all be stored, before any of them is sent. It blocks.
fn states(
    term: &Term,
    sender: &Sender,
    files: &[OfferedFile],
    is_direct: bool,
) -> Result<Vec<UploadState>> {
    let hashes: Vec<_> = files.iter().map(|file| &file.sha256).collect();
    let stored = keep_stored(term, sender, &hashes)?;
    let mut states = Vec::with_capacity(files.len());
    let mut new_bytes = 0_u64;
    let mut bytes_to_come = 0_u64;
    for (file, stored) in files.iter().zip(stored) {
        let mut state = UploadState {
            upload_id: sender.upload_id(&file.sha256),
            stored: stored.is_some(),
            received_bytes: file.bytes,
            parts: Vec::new(),
        };
        match stored {
            Some(upload) if upload.bytes != file.bytes => {
                let cause = format!("the content {} has {} bytes", file.sha256, upload.bytes);
                return Err(Invalid::field("bytes", cause).into());
            }
            Some(_) => {}
            None => {
                check_size(term, file.bytes)?;
                let staged = fs::metadata(sender.staging_path(term, &file.sha256));
                state.received_bytes = staged.map_or(0, |it| it.len().min(file.bytes));
                bytes_to_come = bytes_to_come.saturating_add(file.bytes - state.received_bytes);
                // A file that has begun to arrive may be counted against the cap already.
                if state.received_bytes == 0 {
                    new_bytes = new_bytes.saturating_add(file.bytes);
                }
            }
        }
        states.push(state);
    }
    sender.allowance(term, new_bytes)?;
    if bytes_to_come > 0 && !is_direct {
        let incoming = term.installation.blobs.staging().make_incoming()?;
        let largest = files.iter().map(|file| file.bytes).max().unwrap_or(0);
        // Files that go on to a bucket or a database do not add up on this disk.
        let bytes = match term.installation.blobs.destination() {
            Destination::Folder(_) => bytes_to_come,
            _ => bytes_to_come.min(largest),
        };
        check_room_for_upload(&incoming, bytes)?;
    }
    Ok(states)
}
