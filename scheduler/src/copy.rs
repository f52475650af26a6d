//! Copies a whole installation, for a backup or a move: first its rows, and then the blobs that they name.

use std::{
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::Context;
use paceline_protocol::UploadId;

use crate::{
    blobs::{BlobLocation, BlobStore, CheckedReader, Destination},
    joining::{blob_subfolder, stored_blob_location},
    secrets::Secrets,
    store::{self, Location, Store, Writer, blobs, records, uploads::Upload},
};

const UPLOADS_PER_READ: u64 = 1000;
const RECORD_BYTES: u64 = 1 << 20;

/// Where a copy's blobs go.
pub enum BlobTarget {
    /// The default place in this data folder.
    DataDir(PathBuf),
    /// This blob store. With none, the one that the source has named, or else the target database.
    Shared(Option<BlobLocation>),
}

/// What a copy holds.
#[derive(Default)]
pub struct Copied {
    pub rows: u64,
    pub blobs: u64,
    /// The blob store that the copy uses, if it names one.
    pub blob_store: Option<BlobLocation>,
    /// Why each blob that is missing from the copy could not be read.
    pub lost: Vec<String>,
}

/// Copies all of an installation's data, as it stands now, into an empty database.
pub async fn copy_data(
    source: Location,
    source_dir: PathBuf,
    target: Location,
    blob_target: BlobTarget,
) -> anyhow::Result<Copied> {
    if let Location::Sqlite(path) = &source {
        std::fs::metadata(path)
            .with_context(|| format!("there is no Paceline data at {}", path.display()))?;
    }
    let copy = move || {
        let source = Store::open(&source)?;
        let target = Store::open(&target)?;
        let copied = copy_stores(&source, &source_dir, &target, blob_target)?;
        target.close()?;
        Ok(copied)
    };
    tokio::task::spawn_blocking(copy).await?
}

fn copy_stores(
    source: &Store,
    source_dir: &Path,
    target: &Store,
    blob_target: BlobTarget,
) -> anyhow::Result<Copied> {
    store::check_can_copy(source, target)?;
    let secrets = Secrets::load(source)?.context("the source holds no installation")?;
    let subfolder = blob_subfolder(source, &secrets)?;
    let location = stored_blob_location(source)?;
    let from = BlobStore::open(source_dir, location.clone(), &subfolder, false)?;
    let to = match blob_target {
        BlobTarget::DataDir(folder) => BlobStore::open(&folder, None, &subfolder, false)?,
        BlobTarget::Shared(chosen) => {
            BlobStore::open(source_dir, chosen.or(location), &subfolder, true)?
        }
    };
    to.check_access().context("cannot use the blob store")?;

    let _locks: Vec<_> = from.folders().map(|it| it.lock_for_copy()).collect();
    let mut copied = Copied {
        blob_store: to.location().cloned(),
        ..Copied::default()
    };
    let rows = store::copy(source, target, |writer| {
        let outcome = copy_blobs(target, writer, &from, &to, &mut copied);
        outcome.map_err(|error| store::Error::Failed(format!("cannot copy a blob: {error}")))
    })?;
    Ok(Copied { rows, ..copied })
}

/// Copies the blobs that the target's rows name, and makes the target say where they are now.
fn copy_blobs(
    target: &Store,
    writer: &mut dyn Writer,
    from: &BlobStore,
    to: &BlobStore,
    copied: &mut Copied,
) -> io::Result<()> {
    let mut after = 0;
    loop {
        let uploads = target.uploads_with_blobs(after, UPLOADS_PER_READ)?;
        let Some(last) = uploads.last() else { break };
        after = last.serial;
        for upload in &uploads {
            match copy_blob(upload, writer, from, to) {
                Ok(()) => copied.blobs += 1,
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    let Upload {
                        owner, upload_id, ..
                    } = upload;
                    let loss = format!("{owner}'s file {upload_id}: {error}");
                    copied.lost.push(loss);
                }
                Err(error) => return Err(error),
            }
        }
    }
    let mut changes = match to.location() {
        Some(location) => vec![store::set_meta(blobs::LOCATION, &location.to_string())],
        // The copy has all its blobs. If it is later given the source's blob store, it must leave those there alone.
        None => vec![
            store::delete_meta(blobs::LOCATION),
            store::set_meta(blobs::SUBFOLDER, UploadId::random().as_str()),
        ],
    };
    if from.location() != to.location() {
        changes.extend(blobs::forget_trash_and_bucket_uploads());
    }
    Ok(writer.commit(&changes)?)
}

fn copy_blob(
    upload: &Upload,
    writer: &mut dyn Writer,
    from: &BlobStore,
    to: &BlobStore,
) -> io::Result<()> {
    let name = upload.blob_name.as_deref().unwrap_or_default();
    let is_there = match to.destination() {
        Destination::Folder(folder) => folder.size(name)?.is_some(),
        Destination::Bucket(bucket) => bucket.size(name)?.is_some(),
        Destination::Database => false,
    };
    if is_there {
        return Ok(());
    }
    let mut content = CheckedReader::new(from.read(name, 0)?, upload.bytes, upload.sha256.clone());
    if let Destination::Database = to.destination() {
        for offset in (0..upload.bytes).step_by(RECORD_BYTES as usize) {
            let mut data = Vec::new();
            content.by_ref().take(RECORD_BYTES).read_to_end(&mut data)?;
            writer.commit(&[records::put_content(upload.serial, offset, data)])?;
        }
        return Ok(writer.commit(&[blobs::detach(upload.serial)])?);
    }
    let mut staged = tempfile::NamedTempFile::new_in(to.staging().make_incoming()?)?;
    let mut content = io::BufReader::with_capacity(RECORD_BYTES as usize, content);
    io::copy(&mut content, &mut staged)?;
    to.put(name, staged.path())
}
