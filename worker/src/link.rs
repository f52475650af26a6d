//! The scheduler, as a running chunk sees it.

use std::{
    fs::File,
    io::{self, Read},
    sync::Arc,
    time::Duration,
};

use bytes::{Buf, Bytes};
use paceline_client::{Error, Method, Response, escape};
use paceline_protocol::{ChunkId, UploadId, Uploaded, Upstream};
use paceline_workload::{Link, Report, Signals};
use tokio::{runtime::Handle, sync::mpsc};

use crate::scheduler::Scheduler;

/// How often a download may break off without having got further.
const BREAKS_IN_A_ROW: u32 = 10;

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
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                () = self.signals.stop.raised() => Err(io::Error::other("the chunk was stopped")),
                answer = call => answer.map_err(io::Error::other),
            }
        })
    }

    fn open(&self, method: Method, rest: &str, body: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        let mut body = ResumingBody {
            method,
            path: self.path(rest),
            request: Bytes::copy_from_slice(body),
            response: None,
            position: 0,
            delivered: 0,
        };
        // Reading the first part here makes a refusal the error of opening, not of reading.
        let unread = self.wait(body.next_part(&self.scheduler))?;
        let link = self.clone();
        Ok(Box::new(Download { link, body, unread }))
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
        let path = self.path("uploads");
        let send = || async {
            let file = file
                .try_clone()
                .map_err(|error| Error::SetUp(error.to_string()))?;
            self.scheduler.client.upload(&path, file).await
        };
        self.wait(self.scheduler.outage.retry_until_reachable(send))
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        let path = self.path("upstream");
        let send = || self.scheduler.client.get(&path);
        self.wait(self.scheduler.outage.retry_until_reachable(send))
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
struct Download {
    link: ChunkLink,
    body: ResumingBody,
    unread: Bytes,
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() {
            self.unread = self.link.wait(self.body.next_part(&self.link.scheduler))?;
        }
        let count = buffer.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}

/// A reply's body that is asked for again if it breaks off. What came before is then skipped.
struct ResumingBody {
    method: Method,
    path: String,
    request: Bytes,
    /// `None` before the first request, and after a break.
    response: Option<Response>,
    /// How many bytes of the present response have arrived.
    position: u64,
    /// How many bytes have been handed on.
    delivered: u64,
}

impl ResumingBody {
    /// The next bytes. They are empty only at the end.
    async fn next_part(&mut self, scheduler: &Scheduler) -> Result<Bytes, Error> {
        let mut breaks = 0;
        loop {
            let Some(response) = &mut self.response else {
                self.response = Some(self.send(scheduler).await?);
                self.position = 0;
                continue;
            };
            match response.chunk().await {
                Ok(None) => return Ok(Bytes::new()),
                Ok(Some(bytes)) => {
                    let new_bytes = self.skip_delivered(bytes);
                    if !new_bytes.is_empty() {
                        return Ok(new_bytes);
                    }
                }
                Err(error) if breaks == BREAKS_IN_A_ROW => {
                    return Err(Error::transport(&self.path, &error));
                }
                Err(_) => {
                    self.response = None;
                    breaks += 1;
                }
            }
        }
    }

    async fn send(&self, scheduler: &Scheduler) -> Result<Response, Error> {
        let send = || {
            scheduler
                .client
                .send(self.method.clone(), &self.path, |request| {
                    request.body(self.request.clone())
                })
        };
        scheduler.outage.retry_until_reachable(send).await
    }

    fn skip_delivered(&mut self, bytes: Bytes) -> Bytes {
        let length = bytes.len() as u64;
        let repeated = (self.delivered - self.position).min(length);
        self.position += length;
        self.delivered = self.delivered.max(self.position);
        bytes.slice(repeated as usize..)
    }
}
