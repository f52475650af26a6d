//! The scheduler, as a running chunk sees it.

use std::{
    fs::File,
    io::{self, Read},
    sync::Arc,
    time::Duration,
};

use bytes::{Buf, Bytes};
use paceline_client::{Download, Error, Method, escape};
use paceline_protocol::{ChunkId, UploadId, Uploaded, Upstream};
use paceline_workload::{Link, Report, Signal, Signals};
use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, mpsc},
};

use crate::scheduler::Scheduler;

/// The finished items of a chunk whose next item is still running.
pub struct EarlyReport {
    pub chunk_id: ChunkId,
    pub report: Report,
    pub took: Duration,
}

#[derive(Clone)]
pub struct ChunkLink {
    pub scheduler: Arc<Scheduler>,
    /// The runtime that drives requests while a runner's thread waits for them.
    pub runtime: Handle,
    pub chunk_id: ChunkId,
    pub signals: Arc<Signals>,
    /// Leads to the dispatcher.
    pub early_reports: mpsc::UnboundedSender<EarlyReport>,
}

impl ChunkLink {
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
                answer = call => answer.map_err(io::Error::other),
            }
        })
    }

    /// Blocks until the worker has room for one more transfer.
    fn transfer_permit(&self, give_up: &Signal) -> io::Result<OwnedSemaphorePermit> {
        let transfers = self.scheduler.transfers.clone();
        let permit = self.wait_unless(give_up, async { Ok(transfers.acquire_owned().await) })?;
        permit.map_err(io::Error::other)
    }

    fn open(&self, method: Method, rest: &str, body: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        let permit = self.transfer_permit(&self.signals.stop)?;
        let body = Bytes::copy_from_slice(body);
        let client = &self.scheduler.data_client;
        let mut download = Download::new(client, method, self.path(rest), body);
        // Opening it here makes a refusal the error of opening, not of reading.
        self.wait(download.open())?;
        Ok(Box::new(BlockingDownload {
            link: self.clone(),
            download,
            unread: Bytes::new(),
            _permit: permit,
        }))
    }
}

impl Link for ChunkLink {
    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        self.open(Method::POST, &format!("assets/{}", escape(name)), request)
    }

    fn download(&self, id: &UploadId) -> io::Result<Box<dyn Read + Send>> {
        self.open(Method::GET, &format!("uploads/{id}"), &[])
    }

    fn upload(&self, file: &File) -> io::Result<Uploaded> {
        let give_up = &self.signals.no_uploads;
        let _permit = self.transfer_permit(give_up)?;
        let path = self.path("uploads");
        let upload = self.scheduler.data_client.upload(&path, file.try_clone()?);
        self.wait_unless(give_up, upload)
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        let _permit = self.transfer_permit(&self.signals.stop)?;
        self.wait(self.scheduler.data_client.get(&self.path("upstream")))
    }

    fn report_early(&self, report: Report, took: Duration) {
        let chunk_id = self.chunk_id.clone();
        // If the dispatcher has gone, so has the lease.
        let _ = self.early_reports.send(EarlyReport {
            chunk_id,
            report,
            took,
        });
    }
}

/// A reply's body, for a runner to read.
struct BlockingDownload {
    link: ChunkLink,
    download: Download,
    unread: Bytes,
    _permit: OwnedSemaphorePermit,
}

impl Read for BlockingDownload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() {
            self.unread = self.link.wait(self.download.next())?.unwrap_or_default();
        }
        let count = buffer.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
