//! Replies that a blocking writer produces, a few buffers ahead of their reader.

use std::{
    io::{self, Write},
    mem,
    sync::Arc,
    time::Duration,
};

use axum::{
    body::{Body, Bytes},
    http::{HeaderMap, HeaderValue, header},
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use paceline_protocol::UserName;
use tokio::{
    runtime::Handle,
    sync::{Semaphore, mpsc},
};
use tokio_util::sync::CancellationToken;

use crate::{
    limiter::Limiter,
    refusal::{Refusal, Result},
    state::Term,
};

const BUFFER_BYTES: usize = 128 << 10;
const BUFFERS_AHEAD: usize = 4;
/// How long a reader may take nothing. It is long, as a person may be reading in a pager.
const READER_TIMEOUT: Duration = Duration::from_secs(600);
const MAX_OUTPUTS: usize = 192;
const MAX_OUTPUTS_PER_USER: usize = 96;
const MAX_ASSETS: usize = 64;

/// Each stream holds a thread, so their number is bounded. Users cannot use up the workers' share.
pub struct StreamLimits {
    /// For the outputs that users read.
    pub outputs: Limiter<UserName>,
    /// For the files that workers fetch.
    pub assets: Arc<Semaphore>,
}

impl Default for StreamLimits {
    fn default() -> Self {
        Self {
            outputs: Limiter::new(MAX_OUTPUTS, MAX_OUTPUTS_PER_USER),
            assets: Arc::new(Semaphore::new(MAX_ASSETS)),
        }
    }
}

/// Where the writer puts the reply.
pub struct Sink {
    /// These are sent with the first bytes, so a failure before those gets a proper status.
    pub headers: HeaderMap,
    /// Cancelled when the reader has gone, or the term is over.
    pub reader_gone: CancellationToken,
    buffer: Vec<u8>,
    parts: mpsc::Sender<Result<Part>>,
    runtime: Handle,
}

/// One buffer on its way to the reader. Only the first has headers.
struct Part {
    headers: HeaderMap,
    bytes: Bytes,
}

/// Runs `write` on a blocking thread, and answers with what it writes. `permit` is held until it returns.
pub async fn stream(
    term: &Arc<Term>,
    permit: impl Send + 'static,
    write: impl FnOnce(&Term, &mut Sink) -> Result<()> + Send + 'static,
) -> Result<Response> {
    let (sender, mut parts) = mpsc::channel(BUFFERS_AHEAD);
    let content_type = HeaderValue::from_static("application/octet-stream");
    let sink = Sink {
        headers: HeaderMap::from_iter([(header::CONTENT_TYPE, content_type)]),
        reader_gone: term.over.child_token(),
        buffer: Vec::new(),
        parts: sender,
        runtime: term.runtime.clone(),
    };
    let cancel_on_drop = sink.reader_gone.clone().drop_guard();
    tokio::spawn(run_writer(term.clone(), sink, permit, write));

    let first = parts.recv().await.ok_or_else(|| term.refusal())??;
    let rest = stream::poll_fn(move |context| {
        // The body owns the guard, so the writer learns when the body is dropped.
        let _owned = &cancel_on_drop;
        parts.poll_recv(context)
    });
    let rest = rest.map(|part| part.map(|part| part.bytes));
    let body = Body::from_stream(stream::iter([Ok(first.bytes)]).chain(rest));
    Ok((first.headers, body).into_response())
}

/// A failure or a panic of the writer goes to the reader as the last part.
async fn run_writer(
    term: Arc<Term>,
    mut sink: Sink,
    permit: impl Send,
    write: impl FnOnce(&Term, &mut Sink) -> Result<()> + Send + 'static,
) {
    let parts = sink.parts.clone();
    let written = term.blocking(move |term| {
        write(term, &mut sink)?;
        let flushed = sink.flush();
        flushed.map_err(|error| Refusal::unavailable(error.to_string()))
    });
    let written = written.await;
    drop(permit);
    if let Err(refusal) = written {
        let _ = parts.send(Err(refusal)).await;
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

    fn flush(&mut self) -> io::Result<()> {
        let part = Part {
            headers: mem::take(&mut self.headers),
            bytes: mem::take(&mut self.buffer).into(),
        };
        let send = self.parts.send_timeout(Ok(part), READER_TIMEOUT);
        let send = self.reader_gone.run_until_cancelled(send);
        match self.runtime.block_on(send) {
            Some(Ok(())) => Ok(()),
            _ => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }
}
