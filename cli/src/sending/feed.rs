//! Uploads the files of a `transfer` job, and adds each item to the job as soon as its files have arrived.

use std::{
    collections::{HashMap, HashSet},
    pin::pin,
    sync::Arc,
};

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use paceline_client::{Client, LocalFile, Transfers};
use paceline_command::MAX_TRANSFER_FILES;
use paceline_program::misuse;
use paceline_protocol::{JobId, Sha256, Text, UploadId};
use serde_json::{Map, Value, json};
use tokio::sync::mpsc;

use super::{
    files::check_connection,
    item_files::ItemFiles,
    tree::{Found, LeftOut, refuse},
};
use crate::{
    connection::{self, RETRY_PERIOD},
    print::SendingProgress,
};

/// A batch takes no further item once it has this many files, or this much to upload.
const BATCH_FILES: usize = 128;
const BATCH_BYTES: u64 = 1 << 20;
/// How many batches are uploaded at once.
const BATCHES_AT_ONCE: usize = 4;

pub struct Feed {
    files: Arc<ItemFiles>,
    transfers: Transfers,
    pub progress: SendingProgress,
}

/// Some items in a row, whose files have been hashed.
#[derive(Default)]
struct Batch {
    items: Vec<Text>,
    /// Each file with its hash, and each empty folder.
    entries: Vec<(Found, Option<Sha256>)>,
    /// The contents that no earlier file has.
    new_files: Vec<LocalFile>,
    new_bytes: u64,
    repeated_bytes: u64,
}

/// The fields for some items whose files have all arrived.
struct Arrived {
    items: Vec<Text>,
    files: Map<String, Value>,
}

impl Feed {
    /// `job` is the open job that is to get the items, if there is one.
    pub fn new(client: &Client, job: Option<&JobId>, files: ItemFiles) -> Self {
        let transfers = connection::transfers(client, job);
        Self {
            progress: SendingProgress::new(
                files.items.len() as u64,
                files.bytes,
                transfers.meter.clone(),
            ),
            files: Arc::new(files),
            transfers,
        }
    }

    /// Adds all the items to the open job, and closes it.
    pub async fn send_to(&self, client: &Client, job: &JobId) -> anyhow::Result<()> {
        let client = client.retrying_for(RETRY_PERIOD);
        let (sender, mut arrivals) = mpsc::channel(BATCHES_AT_ONCE);
        // The uploads go on while a request adds items.
        let upload = async move {
            let mut arrived = pin!(self.upload());
            while let Some(arrived) = arrived.try_next().await? {
                sender.send(arrived).await?;
            }
            anyhow::Ok(())
        };
        let add = async {
            let mut offset = 0;
            let mut stored = 0;
            while let Some(Arrived { items, files }) = arrivals.recv().await {
                let body = json!({"offset": offset, "items": items, "files": files});
                stored = client.add_items(job, &body).await?.items;
                offset += items.len() as u64;
                self.progress.set_added_items(offset);
            }
            anyhow::Ok((offset, stored))
        };
        let ((), (added, mut stored)) = tokio::try_join!(upload, add)?;
        // A job that has more items was begun with another list, and stays open for that one.
        if stored == added {
            stored = client.close_job(job).await?.items;
        }
        if stored != added {
            return Err(misuse(format!(
                "job {job} has {stored} items, and this list has {added}"
            )));
        }
        Ok(())
    }

    /// Uploads everything, and puts the items and their files in the body of a job that is created later.
    pub async fn embed(client: &Client, files: ItemFiles, job: &mut Value) -> anyhow::Result<()> {
        check_connection(client).await?;
        let feed = Self::new(client, None, files);
        let mut items = Vec::new();
        let mut files = job["files"].as_object().cloned().unwrap_or_default();
        let shared: HashSet<_> = files.keys().cloned().collect();
        let mut batches = pin!(feed.upload());
        while let Some(arrived) = batches.try_next().await? {
            if let Some(name) = arrived.files.keys().find(|name| shared.contains(*name)) {
                return Err(misuse(format!(
                    "{name} is in an item and in the job's files; send it only once"
                )));
            }
            items.extend(arrived.items);
            files.extend(arrived.files);
            if files.len() > MAX_TRANSFER_FILES {
                return Err(misuse(format!(
                    "a schedule, or a job from a file, takes at most {MAX_TRANSFER_FILES} files; \
                     `paceline run command --transfer` has no such limit"
                )));
            }
        }
        job["items"] = json!(items);
        job["files"] = files.into();
        Ok(())
    }

    /// Gives the items in order, in batches, as their files arrive.
    fn upload(&self) -> impl Stream<Item = anyhow::Result<Arrived>> {
        let (sender, receiver) = mpsc::channel(1);
        let files = self.files.clone();
        paceline_background::handle().spawn_blocking(move || {
            if let Err(error) = hash_in_batches(&files, &sender) {
                let _ = sender.blocking_send(Err(error));
            }
        });
        let batches = stream::unfold(receiver, async |mut it| Some((it.recv().await?, it)));
        let first_has_arrived = Arc::new(tokio::sync::SetOnce::new());
        let uploads = batches.enumerate().map(move |(index, batch)| {
            let first_has_arrived = first_has_arrived.clone();
            async move {
                let batch: Batch = batch?;
                // The first item has the link to itself, so that work starts as soon as it can.
                if index > 0 {
                    first_has_arrived.wait().await;
                }
                let ids = self.transfers.upload(&batch.new_files).await?;
                let _ = first_has_arrived.set(());
                self.transfers.meter.skip(batch.repeated_bytes);
                anyhow::Ok((batch, ids))
            }
        });
        let mut known = HashMap::new();
        let uploaded = uploads.buffered(BATCHES_AT_ONCE);
        uploaded.map_ok(move |(batch, ids)| describe(batch, ids, &mut known))
    }
}

/// It blocks. It stops with an error if the receiver of the batches has been dropped.
fn hash_in_batches(
    files: &ItemFiles,
    batches: &mpsc::Sender<anyhow::Result<Batch>>,
) -> anyhow::Result<()> {
    let mut seen = HashSet::new();
    let mut batch = Batch::default();
    for (index, item) in files.items.iter().enumerate() {
        // What is left out has been reported by the check.
        let entries = files.find(item, &mut LeftOut::default())?;
        // The small items before a large one start without waiting for it.
        if is_large(&entries) && !batch.items.is_empty() {
            batches.blocking_send(Ok(batch))?;
            batch = Batch::default();
        }
        for found in entries {
            batch.add(found, &mut seen)?;
        }
        batch.items.push(item.clone());
        let is_full = batch.entries.len() >= BATCH_FILES || batch.new_bytes >= BATCH_BYTES;
        let is_first_or_last = index == 0 || index + 1 == files.items.len();
        if is_full || is_first_or_last {
            batches.blocking_send(Ok(batch))?;
            batch = Batch::default();
        }
    }
    Ok(())
}

/// Whether the item with these files has enough bytes to fill a batch by itself.
fn is_large(entries: &[Found]) -> bool {
    let bytes: u64 = entries.iter().map(|found| found.metadata.len()).sum();
    bytes >= BATCH_BYTES
}

impl Batch {
    /// It blocks.
    fn add(&mut self, found: Found, seen: &mut HashSet<Sha256>) -> anyhow::Result<()> {
        if found.metadata.is_dir() {
            self.entries.push((found, None));
            return Ok(());
        }
        let file = LocalFile::from_path(found.path.clone());
        let file = file.map_err(|error| refuse(&found.path, error))?;
        self.entries.push((found, Some(file.sha256().clone())));
        if seen.insert(file.sha256().clone()) {
            self.new_bytes += file.bytes();
            self.new_files.push(file);
        } else {
            self.repeated_bytes += file.bytes();
        }
        Ok(())
    }
}

/// `ids` are those of the batch's new files. `known` has those of all earlier batches.
fn describe(batch: Batch, ids: Vec<UploadId>, known: &mut HashMap<Sha256, UploadId>) -> Arrived {
    let hashes = batch.new_files.iter().map(|file| file.sha256().clone());
    known.extend(hashes.zip(ids));
    let mut files = Map::new();
    for (found, sha256) in batch.entries {
        let upload_id = sha256.map(|sha256| &known[&sha256]);
        found.add_upload_to(&mut files, upload_id);
    }
    Arrived {
        items: batch.items,
        files,
    }
}
