//! Replies that a blocking writer produces, a few buffers ahead of their reader.

use std::{
    io::{self, Write},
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
use tokio::sync::{Semaphore, mpsc};
use tokio_util::sync::CancellationToken;

use crate::{
    refusal::{Refusal, Result},
    term::Term,
    turns::Turns,
};

const BUFFER_BYTES: usize = 128 << 10;
const BUFFERS_AHEAD: usize = 4;
/// How long a reader may take nothing. It is long, as a person may be reading in a pager.
const READER_PATIENCE: Duration = Duration::from_secs(600);

/// Each stream holds a thread, so their number is bounded. Users cannot use up the workers' share.
pub struct Limits {
    pub outputs: Turns<UserName>,
    pub assets: Arc<Semaphore>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            outputs: Turns::new(192, 96),
            assets: Arc::new(Semaphore::new(64)),
        }
    }
}

/// The reply's head goes with the first bytes, so a failure before them gets a proper status.
pub struct Sink<'a> {
    pub headers: HeaderMap,
    pub reader_gone: CancellationToken,
    buffer: Vec<u8>,
    parts: mpsc::Sender<Result<(HeaderMap, Bytes)>>,
    term: &'a Term,
}

pub async fn stream(
    term: &Arc<Term>,
    permit: impl Send + 'static,
    write: impl FnOnce(&Term, &mut Sink<'_>) -> Result<()> + Send + 'static,
) -> Result<Response> {
    let (sender, mut parts) = mpsc::channel(BUFFERS_AHEAD);
    let (writer, reader_gone) = (term.clone(), term.over.child_token());
    let reader = reader_gone.clone().drop_guard();
    tokio::spawn(async move {
        let (parts, content_type) = (
            sender.clone(),
            HeaderValue::from_static("application/octet-stream"),
        );
        let written = writer.blocking(move |term| {
            let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, content_type)]);
            let mut sink = Sink {
                headers,
                reader_gone,
                buffer: Vec::new(),
                parts,
                term,
            };
            write(term, &mut sink)?;
            sink.flush()
                .map_err(|error| Refusal::unavailable(error.to_string()))
        });
        let written = written.await;
        drop(permit);
        if let Err(refusal) = written {
            let _ = sender.send(Err(refusal)).await;
        }
    });
    let (headers, first) = parts.recv().await.ok_or_else(|| term.refusal())??;
    let rest = stream::poll_fn(move |context| {
        let _keeps = &reader;
        parts.poll_recv(context)
    });
    let body = stream::iter([Ok(first)]).chain(rest.map(|part| part.map(|(_, bytes)| bytes)));
    Ok((headers, Body::from_stream(body)).into_response())
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = bytes.len().min(BUFFER_BYTES - self.buffer.len());
        self.buffer.extend_from_slice(&bytes[..taken]);
        if self.buffer.len() == BUFFER_BYTES {
            self.flush()?;
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        let part = (
            std::mem::take(&mut self.headers),
            std::mem::take(&mut self.buffer).into(),
        );
        let send = self
            .reader_gone
            .run_until_cancelled(self.parts.send_timeout(Ok(part), READER_PATIENCE));
        match self.term.runtime.block_on(send) {
            Some(Ok(())) => Ok(()),
            _ => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }
}
