//! Makes uploads of content that has arrived whole.

use std::{fs::File, io::Read, sync::Arc};

use paceline_protocol::Sha256;
use tokio::sync::OwnedMutexGuard;

use super::{
    in_database::{RecordWriter, discard_records},
    register::{Place, keep_stored, register},
    sender::Sender,
};
use crate::{
    blobs::{Destination, StagedFile},
    budget::Share,
    refusal::Result,
    state::{Allowance, Term},
};

const READ_BYTES: usize = 1 << 20;

/// Moves a whole staged file to its place, and makes an upload of it.
pub async fn store_staged(
    term: &Arc<Term>,
    sender: &Sender,
    mut file: OwnedMutexGuard<StagedFile>,
    share: Share,
    allowance: Allowance,
) -> Result<()> {
    let sender = sender.clone();
    // This can take long with a bucket or a database, and goes on if the request is dropped.
    term.on_own_thread(move |term| {
        let sha256 = file.sha256();
        let blobs = &term.installation.blobs;
        let _lock = term.installation.hash_locks.lock(sha256.as_str());
        if !is_stored(term, &sender, &sha256)? {
            let place = if let Destination::Database = blobs.destination() {
                Place::Records(copy_into_database(term, &sender, &file, share)?)
            } else {
                blobs.put(sha256.as_str(), file.path())?;
                Place::Blob(sha256.to_string())
            };
            register(term, &sender, &sha256, file.bytes(), place, allowance)?;
        }
        file.discard();
        Ok(())
    })
    .await
}

/// It blocks.
fn copy_into_database(
    term: &Term,
    sender: &Sender,
    file: &StagedFile,
    share: Share,
) -> Result<u64> {
    let mut writer = RecordWriter::begin(term, &sender.owner, share)?;
    let mut content = File::open(file.path())?;
    let mut buffer = vec![0; READ_BYTES];
    loop {
        let count = content.read(&mut buffer)?;
        if count == 0 {
            return term.runtime.block_on(writer.finish());
        }
        term.runtime.block_on(writer.write(&buffer[..count]))?;
    }
}

/// Makes an upload of content that is in memory or in records.
pub async fn store(
    term: &Arc<Term>,
    sender: &Sender,
    sha256: &Sha256,
    bytes: u64,
    place: Place,
    allowance: Allowance,
) -> Result<()> {
    let sender = sender.clone();
    let sha256 = sha256.clone();
    term.blocking(move |term| {
        let _lock = term.installation.hash_locks.lock(sha256.as_str());
        let outcome = match is_stored(term, &sender, &sha256) {
            Ok(false) => match term.installation.reserve.check_room() {
                Ok(()) => return register(term, &sender, &sha256, bytes, place, allowance),
                refused => refused,
            },
            stored_or_failed => stored_or_failed.map(drop),
        };
        if let Place::Records(serial) = place {
            discard_records(term, serial);
        }
        outcome
    })
    .await
}

/// A job may be reading the stored copy, so a second copy never replaces one that seems whole. It blocks.
fn is_stored(term: &Term, sender: &Sender, sha256: &Sha256) -> Result<bool> {
    Ok(keep_stored(term, sender, &[sha256])?[0].is_some())
}

/// Whether the sender's owner has this content, with this size.
pub async fn has_stored(
    term: &Arc<Term>,
    sender: &Sender,
    sha256: &Sha256,
    bytes: u64,
) -> Result<bool> {
    let sender = sender.clone();
    let sha256 = sha256.clone();
    let found = term.blocking(move |term| keep_stored(term, &sender, &[&sha256]));
    let upload = found.await?.remove(0);
    Ok(upload.is_some_and(|upload| upload.bytes == bytes))
}
