//! Reads the list of a job's returned files, and downloads several of them at once.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek, Write},
    path::PathBuf,
    sync::Arc,
};

use anyhow::Context;
use futures_util::{StreamExt, TryStreamExt, stream};
use paceline_background::run_blocking;
use paceline_client::{Client, FileDownload, Lines, Transfers};
use paceline_command::{Returned, ReturnedFile};
use paceline_protocol::{JobId, JobStatus, Text, UploadId};
use paceline_usercode::Content;

use super::target::Target;
use crate::{connection, print::ReceivedBytes};

const DOWNLOADS_AT_ONCE: usize = 8;

/// How many files a command job's items have returned so far.
pub fn returned_file_count(status: &JobStatus) -> u64 {
    let in_result = status.result["returned_files"].as_u64();
    let so_far = status.partial_result["returned_files"].as_u64();
    in_result.or(so_far).unwrap_or(0)
}

pub struct Collector {
    client: Client,
    job: JobId,
    transfers: Transfers,
    target: Arc<Target>,
    received: ReceivedBytes,
}

/// What one download brings.
enum Piece {
    Own(ReturnedFile, UploadId),
    /// The small files and the empty folders of a chunk.
    Packed(Returned),
}

impl Collector {
    pub fn new(
        client: &Client,
        job: &JobId,
        folder: PathBuf,
        overwrites: bool,
        received: ReceivedBytes,
    ) -> Self {
        Self {
            client: client.clone(),
            job: job.clone(),
            transfers: connection::transfers(client, Some(job)),
            target: Arc::new(Target::new(folder, overwrites)),
            received,
        }
    }

    /// Saves the files as they are returned, until the job ends.
    pub async fn follow(&self) -> anyhow::Result<()> {
        let query = [("format", "files"), ("follow", "true")];
        self.save(Lines::new(self.client.download_output(&self.job, &query)))
            .await
    }

    /// Saves the files that there are at this moment, which is no earlier than `status`.
    pub async fn save_all(&self, status: &JobStatus) -> anyhow::Result<()> {
        let mut list = self
            .client
            .download_output(&self.job, &[("format", "files")]);
        if status.job.status.has_ended() {
            list.require_ended_job();
        }
        self.save(Lines::new(list)).await
    }

    /// Says what has become of the files.
    pub fn print_report(&self) {
        self.target.report().print(&self.target.folder);
    }

    async fn save(&self, list: Lines) -> anyhow::Result<()> {
        let chunks = stream::try_unfold(list, async |mut list| {
            let Some(line) = list.next_line().await? else {
                return anyhow::Ok(None);
            };
            let pieces = stream::iter(pieces(Returned::from_line(&line)?)).map(anyhow::Ok);
            Ok(Some((pieces, list)))
        });
        let saved =
            chunks
                .try_flatten()
                .try_for_each_concurrent(DOWNLOADS_AT_ONCE, async |piece| match piece {
                    Piece::Own(file, upload_id) => {
                        let name = file.name.clone();
                        self.save_own(file, &upload_id).await.context(name)
                    }
                    Piece::Packed(returned) => self.save_packed(returned).await,
                });
        let folder = self.target.folder.display();
        let saved = saved.await;
        saved.with_context(|| format!("cannot put the returned files in {folder}"))
    }

    async fn save_own(&self, file: ReturnedFile, upload_id: &UploadId) -> anyhow::Result<()> {
        let download = self.transfers.download(upload_id).await?;
        let place = Arc::new(self.target.place_for(&file)?);
        if let Some(sha256) = download.sha256().cloned() {
            let (target, place, bytes) = (self.target.clone(), place.clone(), download.bytes());
            if run_blocking(move || target.has_already(&place, bytes, &sha256)).await {
                return Ok(());
            }
        }
        // This task holds the partial file's name, so that the file goes at once if the command is interrupted.
        let (content, partial) = self.target.create_partial(&place, file.executable)?;
        let content = self.download_into(content, download).await?;
        let target = self.target.clone();
        Ok(run_blocking(move || target.publish(&place, &content, partial, file.modified)).await?)
    }

    async fn save_packed(&self, returned: Returned) -> anyhow::Result<()> {
        // No file appears before the hash of the whole pack has been checked.
        let pack: Box<dyn Read + Send> = match returned.content {
            Content::Base64(bytes) => {
                self.received.add(bytes.0.len() as u64);
                Box::new(Cursor::new(bytes.0))
            }
            Content::Upload { upload_id, .. } => {
                std::fs::create_dir_all(&self.target.folder)?;
                let file = tempfile::tempfile_in(&self.target.folder)?;
                let download = self.transfers.download(&upload_id).await?;
                let mut file = self.download_into(file, download).await?;
                file.rewind()?;
                Box::new(file)
            }
        };
        let target = self.target.clone();
        run_blocking(move || unpack(&target, &returned.files, &returned.folders, pack)).await
    }

    async fn download_into(
        &self,
        mut file: File,
        mut download: FileDownload,
    ) -> anyhow::Result<File> {
        let received = self.received.clone();
        let runtime = paceline_background::handle();
        let copy = move || {
            while let Some(bytes) = runtime.block_on(download.next_bytes())? {
                file.write_all(&bytes)?;
                received.add(bytes.len() as u64);
            }
            Ok(file)
        };
        run_blocking(copy).await
    }
}

fn pieces(mut returned: Returned) -> Vec<Piece> {
    let mut pieces = Vec::new();
    for mut file in std::mem::take(&mut returned.files) {
        match file.upload_id.take() {
            Some(upload_id) => pieces.push(Piece::Own(file, upload_id)),
            None => returned.files.push(file),
        }
    }
    pieces.push(Piece::Packed(returned));
    pieces
}

/// It blocks.
fn unpack(
    target: &Target,
    files: &[ReturnedFile],
    folders: &[Text],
    mut pack: impl Read,
) -> anyhow::Result<()> {
    for file in files {
        let mut save = || {
            let place = target.place_for(file)?;
            let (mut content, partial) = target.create_partial(&place, file.executable)?;
            if io::copy(&mut pack.by_ref().take(file.bytes), &mut content)? != file.bytes {
                return Err(io::Error::other("the scheduler's copy is too short"));
            }
            target.publish(&place, &content, partial, file.modified)
        };
        save().with_context(|| file.name.clone())?;
    }
    for folder in folders {
        target
            .make_empty_folder(&folder.0)
            .with_context(|| folder.clone())?;
    }
    Ok(())
}
