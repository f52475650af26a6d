//! The writing end of a streamed reply. It counts what is written, and skips what a reader has already.

use std::{
    io::{self, Write},
    mem,
    time::Duration,
};

use axum::{
    body::Bytes,
    http::{HeaderMap, HeaderValue, header},
};
use flate2::Crc;
use paceline_protocol::{Frame, Position};
use tokio::{runtime::Handle, sync::mpsc};
use tokio_util::sync::CancellationToken;

use crate::{
    refusal::{Refusal, Result},
    state::Term,
};

const BUFFER_BYTES: usize = 128 << 10;
/// How long a reader may take nothing. It is long, as a person may be reading in a pager.
const READER_TIMEOUT: Duration = Duration::from_secs(600);

/// Where the writer puts the reply.
pub struct Sink {
    /// These are sent with the first bytes, so a failure before those gets a proper status.
    pub headers: HeaderMap,
    /// Cancelled when the reader has gone, or the term is over.
    pub reader_gone: CancellationToken,
    buffer: Vec<u8>,
    /// How many bytes have left the buffer, whether they were sent or skipped.
    flushed_bytes: u64,
    /// The checksum of those bytes.
    checksum: Crc,
    /// How far the reader got in an earlier reply.
    resume_at: Position,
    /// Whether the reader's earlier bytes have turned out to be other than these.
    has_changed: bool,
    parts: mpsc::Sender<Result<Part>>,
    runtime: Handle,
}

/// One frame on its way to the reader. Only the first has headers.
pub struct Part {
    pub headers: HeaderMap,
    pub frame: Frame,
}

impl Sink {
    pub fn new(term: &Term, resume_at: Position, parts: mpsc::Sender<Result<Part>>) -> Self {
        let content_type = HeaderValue::from_static("application/octet-stream");
        Self {
            headers: HeaderMap::from_iter([(header::CONTENT_TYPE, content_type)]),
            reader_gone: term.over.child_token(),
            buffer: Vec::new(),
            flushed_bytes: 0,
            checksum: Crc::new(),
            resume_at,
            has_changed: false,
            parts,
            runtime: term.runtime.clone(),
        }
    }

    /// Ends the reply, if the writer's `outcome` is a success and all of it can be sent.
    pub fn finish(mut self, outcome: Result<()>) -> Result<()> {
        let unavailable = |error: io::Error| Refusal::unavailable(error.to_string());
        let outcome = outcome.and_then(|()| self.flush().map_err(unavailable));
        let is_shorter = outcome.is_ok() && self.flushed_bytes < self.resume_at.bytes;
        if self.has_changed || is_shorter {
            return Err(Refusal::conflict(format!(
                "the output has changed since its first {} bytes were read; read it again from its start",
                self.resume_at.bytes
            )));
        }
        outcome?;
        self.send(Frame::End).map_err(unavailable)
    }

    /// Counts the bytes, and gives those that the reader lacks.
    fn skip_known(&mut self, mut bytes: Bytes) -> Bytes {
        let left_to_skip = self.resume_at.bytes.saturating_sub(self.flushed_bytes);
        let known = bytes.split_to(left_to_skip.min(bytes.len() as u64) as usize);
        self.count(&known);
        if self.flushed_bytes == self.resume_at.bytes && self.position() != self.resume_at {
            self.has_changed = true;
        }
        self.count(&bytes);
        bytes
    }

    fn count(&mut self, bytes: &[u8]) {
        self.flushed_bytes += bytes.len() as u64;
        self.checksum.update(bytes);
    }

    fn position(&self) -> Position {
        Position {
            bytes: self.flushed_bytes,
            checksum: self.checksum.sum(),
        }
    }

    fn send(&mut self, frame: Frame) -> io::Result<()> {
        let headers = mem::take(&mut self.headers);
        let part = Part { headers, frame };
        let send = self.parts.send_timeout(Ok(part), READER_TIMEOUT);
        let send = self.reader_gone.run_until_cancelled(send);
        match self.runtime.block_on(send) {
            Some(Ok(())) => Ok(()),
            _ => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = bytes.len().min(BUFFER_BYTES - self.buffer.len());
        self.buffer.extend_from_slice(&bytes[..taken]);
        if self.buffer.len() == BUFFER_BYTES {
            self.flush()?;
        }
        Ok(taken)
    }

    /// It sends a frame even if that has no bytes, so that the headers go out.
    fn flush(&mut self) -> io::Result<()> {
        let bytes = mem::take(&mut self.buffer).into();
        let new_bytes = self.skip_known(bytes);
        if self.has_changed {
            return Err(io::Error::other("the output has changed"));
        }
        self.send(Frame::Data(new_bytes, self.position()))
    }
}
