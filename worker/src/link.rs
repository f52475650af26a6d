//! The scheduler, as a running chunk sees it.

use std::{
    fs::File,
    io::{self, Read},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use bytes::{Buf, Bytes};
use paceline_client::{
    Download, Error, FileDownload, LocalFile, Method, TransferLimits, Transfers, escape,
};
use paceline_protocol::{Chunk, ChunkId, Code, PrintedBatch, UploadId, Upstream};
use paceline_workload::{Link, Report, Signal, Signals};
use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, mpsc},
};

use crate::scheduler::Scheduler;

/// What a chunk tells the dispatcher while it still runs.
pub enum ChunkNews {
    Narrowed(Box<EarlyReport>),
    Printed(ChunkId, PrintedBatch),
}

/// The finished items of a chunk whose next item is still running.
pub struct EarlyReport {
    pub chunk_id: ChunkId,
    pub report: Report,
    pub took: Duration,
}

#[derive(Clone)]
pub struct ChunkLink {
    scheduler: Arc<Scheduler>,
    /// The runtime that drives requests while a runner's thread waits for them.
    runtime: Handle,
    chunk_id: ChunkId,
    signals: Arc<Signals>,
    limits: TransferLimits,
    /// Leads to the dispatcher.
    news: mpsc::UnboundedSender<ChunkNews>,
}

impl ChunkLink {
    pub fn new(
        scheduler: &Arc<Scheduler>,
        chunk: &Chunk,
        signals: &Arc<Signals>,
        news: &mpsc::UnboundedSender<ChunkNews>,
    ) -> Arc<Self> {
        Arc::new(Self {
            scheduler: scheduler.clone(),
            runtime: Handle::current(),
            chunk_id: chunk.chunk_id.clone(),
            signals: signals.clone(),
            limits: scheduler.transfer_limits(chunk.context.as_ref().map(|it| &it.user)),
            news: news.clone(),
        })
    }

    fn path(&self, rest: &str) -> String {
        let worker_id = &self.scheduler.worker_id;
        format!("/api/chunks/{}/{rest}?worker_id={worker_id}", self.chunk_id)
    }

    /// Blocks until the call is done, or the chunk is stopped.
    fn wait<T>(&self, call: impl Future<Output = Result<T, Error>>) -> io::Result<T> {
        self.wait_unless(&self.signals.stop, call)
    }

    fn wait_unless<T>(
        &self,
        give_up: &Signal,
        call: impl Future<Output = Result<T, Error>>,
    ) -> io::Result<T> {
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                () = give_up.raised() => Err(io::Error::other("the chunk was stopped")),
                answer = call => answer.map_err(into_io_error),
            }
        })
    }

    /// Blocks until the worker has room for one more download.
    fn download_permit(&self) -> io::Result<OwnedSemaphorePermit> {
        self.wait(async { Ok(self.limits.start_download().await) })
    }

    fn transfers(&self) -> Transfers {
        Transfers::of_chunk(
            &self.scheduler.data_client,
            self.chunk_id.clone(),
            self.scheduler.worker_id.clone(),
            self.scheduler.bucket.clone(),
            self.limits.clone(),
        )
    }

    fn send(&self, files: &[LocalFile]) -> io::Result<Vec<UploadId>> {
        self.wait_unless(&self.signals.no_uploads, self.transfers().upload(files))
    }

    fn reader(&self, body: Body) -> Box<dyn Read + Send> {
        Box::new(BlockingDownload {
            link: self.clone(),
            body,
            unread: Bytes::new(),
        })
    }
}

impl Link for ChunkLink {
    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        let permit = self.download_permit()?;
        let path = self.path(&format!("assets/{}", escape(name)));
        let request = Bytes::copy_from_slice(request);
        let mut download = Download::new(&self.scheduler.data_client, Method::POST, path, request);
        // Opening it here makes a refusal the error of opening, not of reading.
        self.wait(download.open())?;
        Ok(self.reader(Body::Asset {
            download: Box::new(download),
            _permit: permit,
        }))
    }

    fn download(&self, id: &UploadId) -> io::Result<paceline_workload::Download> {
        let download = self.wait(self.transfers().download(id))?;
        Ok(paceline_workload::Download {
            bytes: download.bytes(),
            content: self.reader(Body::Upload(Box::new(download))),
        })
    }

    fn upload(&self, file: &File) -> io::Result<UploadId> {
        let file = LocalFile::from_file(file.try_clone()?)?;
        Ok(self.send(&[file])?.remove(0))
    }

    fn upload_all(&self, paths: &[PathBuf]) -> io::Result<Vec<UploadId>> {
        let files = paths.iter().cloned().map(LocalFile::from_path);
        self.send(&files.collect::<io::Result<Vec<_>>>()?)
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        let _permit = self.download_permit()?;
        self.wait(self.scheduler.data_client.get(&self.path("upstream")))
    }

    fn report_early(&self, report: Report, took: Duration) {
        let chunk_id = self.chunk_id.clone();
        let early = EarlyReport {
            chunk_id,
            report,
            took,
        };
        // If the dispatcher has gone, so has the lease.
        let _ = self.news.send(ChunkNews::Narrowed(early.into()));
    }

    fn log(&self, printed: PrintedBatch) {
        let _ = self
            .news
            .send(ChunkNews::Printed(self.chunk_id.clone(), printed));
    }
}

fn into_io_error(error: Error) -> io::Error {
    if error.code() == Some(Code::Damaged) {
        return io::Error::new(io::ErrorKind::InvalidData, error);
    }
    io::Error::other(error)
}

/// A reply's body, for a runner to read.
struct BlockingDownload {
    link: ChunkLink,
    body: Body,
    unread: Bytes,
}

enum Body {
    Asset {
        download: Box<Download>,
        _permit: OwnedSemaphorePermit,
    },
    Upload(Box<FileDownload>),
}

impl Read for BlockingDownload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let next = match &mut self.body {
                Body::Asset { download, .. } => self.link.wait(download.next())?,
                Body::Upload(download) => self.link.wait(download.next_bytes())?,
            };
            let Some(bytes) = next else { return Ok(0) };
            self.unread = bytes;
        }
        let count = buffer.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
