//! Receives the bytes of an upload that come through the scheduler.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use paceline_protocol::{Invalid, SMALL_UPLOAD_BYTES, Sha256, UploadId, UploadState, Uploaded};
use ring::digest::{Context, SHA256, digest};
use tokio::sync::OwnedMutexGuard;

use super::{
    finish::{has_stored, store, store_staged},
    in_database::RecordWriter,
    register::Place,
    sender::{Sender, check_size},
    source::{Body, Source},
};
use crate::{
    blobs::{Destination, StagedFile},
    disk::check_room_for_upload,
    refusal::{Refusal, Result},
    state::Term,
};

/// Bytes go to the disk in batches of this size. One is written while the next arrives.
const BATCH_BYTES: usize = 1 << 20;
/// A batch that has been gathering for this long is written as it is, so that a break loses little.
const BATCH_TIME: Duration = Duration::from_millis(100);

/// Stores a whole body, whose hash and size are not known beforehand. A break loses all of it.
pub async fn receive_whole(
    term: &Arc<Term>,
    sender: Sender,
    body: &mut dyn Body,
) -> Result<Uploaded> {
    let limit = term.installation.settings.max_upload_bytes;
    let mut source = Source::new(body, limit);
    // A body that announces too many bytes is refused here, before anything has been stored.
    let start = source.gather(SMALL_UPLOAD_BYTES as usize + 1, None).await?;
    let allowance = sender.allowance(term, source.body.announced_bytes())?;
    source.count_against(allowance)?;

    let sha256 = if source.received <= SMALL_UPLOAD_BYTES {
        let content = start.concat();
        let sha256 = sha256_of(&content);
        let place = Place::Memory(content);
        let allowance = source.take_allowance();
        store(term, &sender, &sha256, source.received, place, allowance).await?;
        sha256
    } else if let Destination::Database = term.installation.blobs.destination() {
        whole_into_database(term, &sender, start, &mut source).await?
    } else {
        whole_into_blob(term, &sender, start, &mut source).await?
    };
    Ok(Uploaded {
        upload_id: sender.upload_id(&sha256),
        bytes: source.received,
        sha256: sha256.to_string(),
    })
}

/// This goes straight to the records. A client that is older than offers would not wait for a long copy.
async fn whole_into_database(
    term: &Arc<Term>,
    sender: &Sender,
    start: Vec<Bytes>,
    source: &mut Source<'_>,
) -> Result<Sha256> {
    let mut writer = RecordWriter::begin(term, &sender.owner, source.body.share())?;
    let mut hash = Context::new(&SHA256);
    let mut next = Some(Bytes::from(start.concat()));
    while let Some(bytes) = next {
        hash.update(&bytes);
        writer.write(&bytes).await?;
        next = source.next().await?;
    }
    let sha256 = Sha256::from_bytes(hash.finish().as_ref());
    let place = Place::Records(writer.finish().await?);
    let allowance = source.take_allowance();
    store(term, sender, &sha256, source.received, place, allowance).await?;
    Ok(sha256)
}

async fn whole_into_blob(
    term: &Arc<Term>,
    sender: &Sender,
    start: Vec<Bytes>,
    source: &mut Source<'_>,
) -> Result<Sha256> {
    let incoming = term.installation.blobs.staging().incoming();
    let path = incoming.join(UploadId::random().as_str());
    let mut remove_on_drop = tempfile::TempPath::try_from_path(&path)?;
    let arrivals = &term.installation.arrivals;
    let turn = arrivals.take_turn(path, &sender.owner, None).await;
    let announced_bytes = source.body.announced_bytes();
    let file = resume(term, turn.file, announced_bytes).await?;
    let file = write_all(term, file, start, source).await?;
    let sha256 = file.sha256();
    // The file is whole, and is stored even if the request is dropped from here on.
    remove_on_drop.disable_cleanup(true);
    let allowance = source.take_allowance();
    let stored = store_staged(term, sender, file, source.body.share(), allowance).await;
    remove_on_drop.disable_cleanup(false);
    stored.map(|()| sha256)
}

/// Adds a body to content that has been offered. The body begins at `offset`, and may end before the content does.
pub async fn receive_from(
    term: &Arc<Term>,
    sender: Sender,
    sha256: Sha256,
    bytes: u64,
    offset: u64,
    body: &mut dyn Body,
) -> Result<UploadState> {
    check_size(term, bytes)?;
    let Some(limit) = bytes.checked_sub(offset) else {
        return Err(Invalid::field("offset", "is past the end of the file").into());
    };
    let mut source = Source::new(body, limit);
    let whole = UploadState {
        upload_id: sender.upload_id(&sha256),
        stored: true,
        received_bytes: bytes,
        parts: Vec::new(),
    };
    if bytes <= SMALL_UPLOAD_BYTES {
        let content = source.gather(usize::MAX, None).await?.concat();
        if content.len() as u64 != bytes {
            let cause = format!("a file of up to {SMALL_UPLOAD_BYTES} bytes must be sent whole");
            return Err(Invalid::field("bytes", cause).into());
        }
        check_hash(&sha256_of(&content), &sha256)?;
        let place = Place::Memory(content);
        match sender.allowance(term, bytes) {
            Ok(allowance) => store(term, &sender, &sha256, bytes, place, allowance).await?,
            Err(_) if has_stored(term, &sender, &sha256, bytes).await? => {}
            Err(refusal) => return Err(refusal),
        }
        return Ok(whole);
    }

    let path = sender.staging_path(term, &sha256);
    let arrivals = &term.installation.arrivals;
    let turn = arrivals.take_turn(path, &sender.owner, sender.job()).await;
    // The request that this one has waited for may have finished the file.
    if has_stored(term, &sender, &sha256, bytes).await? {
        // A sender that is still writing would take an early reply for a broken connection.
        while source.next().await?.is_some() {}
        return Ok(whole);
    }
    let allowance = sender.allowance(term, bytes)?;
    if let Some(room) = allowance.room_left() {
        let owner = sender.owner.clone();
        let make_room = move |term: &Arc<Term>| {
            term.installation.arrivals.keep_within(&owner, room);
            Ok(())
        };
        term.blocking(make_room).await?;
    }
    let mut file = resume(term, turn.file, bytes).await?;
    if offset <= file.bytes() {
        source.skip = file.bytes() - offset;
        let written = write_all(term, file, Vec::new(), &mut source);
        let replaced = || Refusal::unavailable("a later request is sending the same file");
        let written = turn.replaced.run_until_cancelled(written).await;
        file = written.ok_or_else(replaced)??;
    }
    if file.bytes() < bytes {
        return Ok(UploadState {
            stored: false,
            received_bytes: file.bytes(),
            ..whole
        });
    }
    if let Err(refusal) = check_hash(&file.sha256(), &sha256) {
        file.discard();
        return Err(refusal);
    }
    store_staged(term, &sender, file, source.body.share(), allowance).await?;
    Ok(whole)
}

type Staged = OwnedMutexGuard<StagedFile>;

/// Opens a staged file, and refuses it if the disk has no room for it to grow to this size.
async fn resume(term: &Arc<Term>, mut file: Staged, bytes: u64) -> Result<Staged> {
    term.blocking(move |term| {
        let incoming = term.installation.blobs.staging().make_incoming()?;
        file.resume()?;
        let room = check_room_for_upload(&incoming, bytes.saturating_sub(file.bytes()));
        room.inspect_err(|_| file.discard())?;
        Ok(file)
    })
    .await
}

/// Appends `batch` and then the rest of the body.
async fn write_all(
    term: &Arc<Term>,
    mut file: Staged,
    mut batch: Vec<Bytes>,
    source: &mut Source<'_>,
) -> Result<Staged> {
    loop {
        let incoming = term.installation.blobs.staging().incoming();
        let write = paceline_background::run_blocking(move || -> Result<_> {
            let bytes = batch.iter().map(|piece| piece.len() as u64).sum();
            // Other uploads may have taken the room that this one found at its start.
            let written =
                check_room_for_upload(&incoming, bytes).and_then(|()| Ok(file.append(&batch)?));
            written.inspect_err(|_| file.discard())?;
            Ok(file)
        });
        let (written, next) = tokio::join!(write, source.gather(BATCH_BYTES, Some(BATCH_TIME)));
        file = written?;
        batch = next?;
        if batch.is_empty() {
            return Ok(file);
        }
    }
}

fn sha256_of(content: &[u8]) -> Sha256 {
    Sha256::from_bytes(digest(&SHA256, content).as_ref())
}

fn check_hash(found: &Sha256, expected: &Sha256) -> Result<()> {
    if found == expected {
        return Ok(());
    }
    let cause =
        format!("the bytes that arrived have the hash {found}; send the file again from its start");
    Err(Invalid::field("sha256", cause).into())
}
