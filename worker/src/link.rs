//! The scheduler, as a running chunk sees it.

use std::{
    fs::File,
    io::{self, Read},
    sync::Arc,
};

use bytes::{Buf, Bytes};
use paceline_client::{Error, Method, Response, escape};
use paceline_protocol::{Chunk, UploadId, Uploaded, Upstream, WorkerId};
use paceline_workload::Link;
use tokio::runtime::Handle;

use crate::session::{Session, Stop};

/// How often a download may break off without having got further.
const BREAKS_IN_A_ROW: u32 = 10;

pub struct ChunkLink {
    pub session: Arc<Session>,
    pub runtime: Handle,
    pub worker_id: WorkerId,
    pub chunk: Chunk,
    pub stop: Arc<Stop>,
}

impl ChunkLink {
    fn path(&self, rest: &str) -> String {
        format!(
            "/api/chunks/{}/{rest}?worker_id={}",
            self.chunk.chunk_id, self.worker_id
        )
    }

    fn open(&self, method: Method, rest: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        let mut download = Download {
            session: self.session.clone(),
            runtime: self.runtime.clone(),
            stop: self.stop.clone(),
            request: (method, self.path(rest), Bytes::copy_from_slice(request)),
            response: None,
            unread: Bytes::new(),
            received: 0,
        };
        download.fill()?;
        Ok(Box::new(download))
    }
}

impl Link for ChunkLink {
    fn report_early(&self, _: paceline_workload::Report, _: std::time::Duration) {
        unreachable!("no runner reports early")
    }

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
            self.session.client.upload(&path, file).await
        };
        wait(&self.runtime, &self.stop, self.session.persist(send))
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        let path = self.path("upstream");
        wait(
            &self.runtime,
            &self.stop,
            self.session.persist(|| self.session.client.get(&path)),
        )
    }
}

fn wait<T>(
    runtime: &Handle,
    stop: &Stop,
    call: impl Future<Output = Result<T, Error>>,
) -> io::Result<T> {
    let answer = runtime.block_on(async {
        tokio::select! { biased; () = stop.stop.raised() => None, answer = call => Some(answer) }
    });
    answer
        .ok_or_else(|| io::Error::other("the chunk was stopped"))?
        .map_err(io::Error::other)
}

/// A reply's body. If it breaks off, it is asked for again and what has been read is passed over.
struct Download {
    session: Arc<Session>,
    runtime: Handle,
    stop: Arc<Stop>,
    request: (Method, String, Bytes),
    /// The reply, and how many of its bytes have arrived.
    response: Option<(Response, u64)>,
    unread: Bytes,
    received: u64,
}

impl Download {
    /// Leaves `unread` empty only at the end.
    fn fill(&mut self) -> io::Result<()> {
        let Self {
            session,
            request: (method, path, body),
            response,
            unread,
            received,
            ..
        } = self;
        let next = async {
            let mut breaks = 0;
            while unread.is_empty() {
                let Some((reply, position)) = response else {
                    let send = || {
                        session
                            .client
                            .send(method.clone(), path, |request| request.body(body.clone()))
                    };
                    *response = Some((session.persist(send).await?, 0));
                    continue;
                };
                match reply.chunk().await {
                    Ok(None) => break,
                    Ok(Some(bytes)) => {
                        let seen = (*received - *position).min(bytes.len() as u64);
                        *position += bytes.len() as u64;
                        *received = (*received).max(*position);
                        *unread = bytes.slice(seen as usize..);
                    }
                    Err(error) if breaks == BREAKS_IN_A_ROW => {
                        return Err(Error::transport(path, &error));
                    }
                    Err(_) => (*response, breaks) = (None, breaks + 1),
                }
            }
            Ok(())
        };
        wait(&self.runtime, &self.stop, next)
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() {
            self.fill()?;
        }
        let count = buffer.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
