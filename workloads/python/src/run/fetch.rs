//! Answers an interpreter's requests for uploads. `paceline._fetch` makes them.
//!
//! A request is one packet with an upload's id and a pipe. The answer goes to that pipe, so the
//! interpreter's threads and forked children cannot get each other's.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, Write},
    mem,
    os::{
        fd::{AsFd, BorrowedFd},
        unix::net::UnixDatagram,
    },
    sync::Arc,
    time::{Duration, Instant},
};

use paceline_protocol::UploadId;
use paceline_system::files::{packet_socket_pair, receive_with_file};
use paceline_usercode::{CachedFile, Workspace};
use paceline_workload::ChunkRun;

use super::messages::Fetched;

/// This is more than any id has, so a request that is cut to it is still refused.
const REQUEST_BYTES: usize = 256;

/// Keeps uploads in the worker's cache.
type Held = HashMap<UploadId, CachedFile>;

/// Fetches for one interpreter.
///
/// A file that the interpreter has opened or mapped stays good when the cache removes it. So files
/// are held only for as long as a path may be in use, or the next chunk is likely to ask again.
pub struct Fetcher {
    socket: UnixDatagram,
    /// The job's pickled function.
    for_job: Held,
    for_this_chunk: Held,
    for_last_chunk: Held,
    /// The pipes of requests that came when their chunk was stopped. Closing one would answer it.
    unanswered: Vec<File>,
    /// The time that has gone into fetching since [`Fetcher::take_time`].
    time: Duration,
    workspace: Arc<Workspace>,
}

impl Fetcher {
    /// Also gives the interpreter's end of the socket.
    pub fn new(workspace: &Arc<Workspace>) -> io::Result<(Self, UnixDatagram)> {
        let (socket, far_end) = packet_socket_pair()?;
        let fetcher = Self {
            socket,
            for_job: Held::new(),
            for_this_chunk: Held::new(),
            for_last_chunk: Held::new(),
            unanswered: Vec::new(),
            time: Duration::ZERO,
            workspace: workspace.clone(),
        };
        Ok((fetcher, far_end))
    }

    /// It can be read when there is a request.
    pub fn socket(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// Lets the last job's function go once the next chunk has ended.
    pub fn begin_job(&mut self) {
        self.for_last_chunk.extend(self.for_job.drain());
    }

    /// Gives how long the chunk's uploads took to fetch, even if that was done ahead.
    pub fn end_chunk(&mut self) -> Duration {
        self.for_last_chunk = mem::take(&mut self.for_this_chunk);
        self.unanswered.clear();
        self.for_last_chunk
            .values()
            .map(CachedFile::fetch_time)
            .sum()
    }

    pub fn take_time(&mut self) -> Duration {
        mem::take(&mut self.time)
    }

    /// Fetches an upload that is held until another job comes, and gives its path.
    pub fn fetch_for_job(&mut self, id: &UploadId, run: &ChunkRun) -> io::Result<String> {
        fetch(&mut self.for_job, &self.workspace, id, run)
    }

    /// Answers one request, if there is one. It blocks while the upload is fetched.
    pub fn serve(&mut self, run: &ChunkRun) {
        let Some((id, mut pipe)) = self.next_request() else {
            return;
        };
        let started = Instant::now();
        let id = UploadId::try_from(id).map_err(io::Error::other);
        let path = id.and_then(|id| fetch(&mut self.for_this_chunk, &self.workspace, &id, run));
        self.time += started.elapsed();
        if run.is_stopped() {
            // The interpreter is about to be ended. An error would look like a failure of its item.
            self.unanswered.push(pipe);
            return;
        }
        let answer = match path {
            Ok(path) => Fetched::Path(path),
            Err(error) => Fetched::Error(error.to_string()),
        };
        let mut line = serde_json::to_vec(&answer).expect("plain data");
        line.push(b'\n');
        // Whoever asked may have given up.
        let _ = pipe.write_all(&line);
    }

    fn next_request(&self) -> Option<(String, File)> {
        let mut id = [0; REQUEST_BYTES];
        let (length, pipe) = receive_with_file(&self.socket, &mut id)?;
        Some((String::from_utf8_lossy(&id[..length]).into(), pipe))
    }
}

fn fetch(
    held: &mut Held,
    workspace: &Workspace,
    id: &UploadId,
    run: &ChunkRun,
) -> io::Result<String> {
    let file = held.entry(id.clone()).or_insert_with(|| workspace.hold(id));
    let path = file.path(&*run.link, &|| run.is_stopped())?;
    Ok(path.to_string_lossy().into())
}
