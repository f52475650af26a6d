//! Reads the list of a job's returned files, and downloads several of them at once.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek, Write},
    path::PathBuf,
    sync::Arc,
};

use futures_util::{StreamExt, TryStreamExt, stream};
use paceline_background::run_blocking;
use paceline_client::{Client, FileDownload, Lines, Transfers};
use paceline_command::{Returned, ReturnedFile};
use paceline_protocol::{Code, JobId, JobStatus, Text, UploadId};
use paceline_usercode::Content;

use super::target::Target;
use crate::{connection, print::ReceivedBytes};

const DOWNLOADS_AT_ONCE: usize = 8;
const MOST_READINGS: u32 = 10;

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

    /// Says what has become of the files, and fails if any could not be saved.
    pub fn print_report(&self) -> anyhow::Result<()> {
        self.target.report().print(&self.target.folder)
    }

    /// If a restore changes the list, it is read again. Files that are the same are not saved twice.
    async fn save(&self, mut list: Lines) -> anyhow::Result<()> {
        let mut readings = 1;
        while let Err(error) = self.save_listed(&mut list).await {
            let of_request = error.downcast_ref::<paceline_client::Error>();
            if readings == MOST_READINGS || !of_request.is_some_and(|it| it.may_follow_restore()) {
                let folder = self.target.folder.display();
                return Err(error.context(format!("cannot put the returned files in {folder}")));
            }
            readings += 1;
            list.rewind();
            self.target.start_again();
        }
        Ok(())
    }

    async fn save_listed(&self, list: &mut Lines) -> anyhow::Result<()> {
        let chunks = stream::try_unfold(list, async |list| {
            let Some(line) = list.next_line().await? else {
                return anyhow::Ok(None);
            };
            let pieces = stream::iter(pieces(Returned::from_line(&line)?)).map(anyhow::Ok);
            Ok(Some((pieces, list)))
        });
        chunks
            .try_flatten()
            .try_for_each_concurrent(DOWNLOADS_AT_ONCE, |piece| self.save_piece(piece))
            .await
    }

    /// A file that cannot be saved goes into the report, and holds up no other.
    async fn save_piece(&self, piece: Piece) -> anyhow::Result<()> {
        let (names, outcome) = match piece {
            Piece::Own(file, id) => (vec![file.name.clone()], self.save_own(file, &id).await),
            Piece::Packed(returned) => {
                let files = returned.files.iter().map(|file| &file.name);
                let names = files.chain(&returned.folders).cloned().collect();
                (names, self.save_packed(returned).await)
            }
        };
        match outcome {
            Err(error) if !is_lasting(&error) => {
                for name in &names {
                    self.target.report().add_failure(name, &error);
                }
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn save_own(&self, file: ReturnedFile, upload_id: &UploadId) -> anyhow::Result<()> {
        let download = self.transfers.download(upload_id).await?;
        let place = Arc::new(self.target.place_for(&file)?);
        if let Some(sha256) = download.sha256().cloned() {
            let target = self.target.clone();
            let place = place.clone();
            let bytes = download.bytes();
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
        Ok(run_blocking(move || unpack(&target, &returned.files, &returned.folders, pack)).await?)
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

/// Whether the next file would meet the same error.
fn is_lasting(error: &anyhow::Error) -> bool {
    let of_request = error.downcast_ref::<paceline_client::Error>();
    of_request.is_some_and(|error| error.code() != Some(Code::Damaged))
}

/// It blocks.
fn unpack(
    target: &Target,
    files: &[ReturnedFile],
    folders: &[Text],
    mut pack: impl Read,
) -> io::Result<()> {
    for file in files {
        let mut source = pack.by_ref().take(file.bytes);
        let mut save = || {
            let place = target.place_for(file)?;
            let (mut content, partial) = target.create_partial(&place, file.executable)?;
            if io::copy(&mut source, &mut content)? != file.bytes {
                return Err(io::Error::other("the scheduler's copy is too short"));
            }
            target.publish(&place, &content, partial, file.modified)
        };
        if let Err(error) = save() {
            target.report().add_failure(&file.name, error);
            io::copy(&mut source, &mut io::sink())?;
        }
    }
    for folder in folders {
        if let Err(error) = target.make_empty_folder(&folder.0) {
            target.report().add_failure(folder, error);
        }
    }
    Ok(())
}
