//! Replies that a blocking writer produces, a few buffers ahead of their reader.

use std::{pin::pin, sync::Arc, time::Duration};

use axum::{
    body::{Body, Bytes},
    extract::FromRequestParts,
    http::{HeaderMap, HeaderValue, header, request::Parts},
    response::{IntoResponse, Response},
};
use futures_util::{Stream, StreamExt, stream};
use paceline_protocol::{
    CONTENT_TYPE_HEADER, FRAMES_TYPE, Frame, Invalid, Position, RESUME_HEADER, UserName,
};
use tokio::sync::mpsc;
use tokio_util::sync::DropGuard;

use super::{
    access::Access,
    sink::{Part, Sink},
};
use crate::{
    limiter::Limiter,
    refusal::{Refusal, Result},
    state::Term,
};

/// This header asks nginx to pass each part of a reply on at once.
pub const NO_BUFFERING: (&str, &str) = ("x-accel-buffering", "no");

const BUFFERS_AHEAD: usize = 4;
/// A stream of frames is never silent for longer, so that no proxy takes it for dead.
const ALIVE_EVERY: Duration = Duration::from_secs(2);
const MAX_OUTPUTS_PER_USER: usize = 96;
const MAX_ASSETS_PER_USER: usize = 64;

/// Each stream has a thread of its own. Only each user's number is limited, so that no user waits for another's.
pub struct StreamLimits {
    /// For the outputs that users read.
    pub outputs: Limiter<UserName>,
    /// For what workers fetch of a user's jobs, other than uploads.
    pub assets: Limiter<UserName>,
}

impl Default for StreamLimits {
    fn default() -> Self {
        Self {
            outputs: Limiter::per_user(MAX_OUTPUTS_PER_USER),
            assets: Limiter::per_user(MAX_ASSETS_PER_USER),
        }
    }
}

/// How a request wants its reply streamed.
pub struct Reader {
    wants_frames: bool,
    resume_at: Position,
    access: Access,
}

impl<S: Sync> FromRequestParts<S> for Reader {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let text_of = |name: &str| parts.headers.get(name)?.to_str().ok();
        let resume_at = match text_of(RESUME_HEADER) {
            Some(text) => text.parse(),
            None => Ok(Position::default()),
        };
        Ok(Self {
            wants_frames: text_of("accept").is_some_and(|types| types.contains(FRAMES_TYPE)),
            resume_at: resume_at.map_err(|cause| Invalid::field(RESUME_HEADER, cause))?,
            access: Access::of(parts),
        })
    }
}

/// Runs `write` on a thread of its own, and answers with what it writes. `permit` is held until it returns.
pub async fn stream(
    term: &Arc<Term>,
    reader: Reader,
    permit: impl Send + 'static,
    write: impl FnOnce(&Term, &mut Sink) -> Result<()> + Send + 'static,
) -> Result<Response> {
    let (sender, mut parts) = mpsc::channel(BUFFERS_AHEAD);
    let sink = Sink::new(term, reader.resume_at, sender.clone());
    let stop_writer = sink.reader_gone.clone().drop_guard();
    let writer = run_writer(term.clone(), sink, reader.access.clone(), write);
    tokio::spawn(async move {
        let outcome = writer.await;
        drop(permit);
        if let Err(refusal) = outcome {
            let _ = sender.send(Err(refusal)).await;
        }
    });

    let Part { mut headers, frame } = parts.recv().await.ok_or_else(|| term.refusal())??;
    let rest = LaterFrames {
        parts,
        access: reader.access,
        _stop_writer: stop_writer,
    };
    let frames = stream::iter([frame]).chain(rest.into_stream());
    let body = if reader.wants_frames {
        declare_frames(&mut headers);
        Body::from_stream(frames.map(|frame| Ok::<_, Refusal>(frame.encode())))
    } else {
        Body::from_stream(frames.filter_map(async |frame| bare_bytes(frame)))
    };
    Ok((headers, [NO_BUFFERING], body).into_response())
}

/// Gives the writer's failure or panic as an error.
async fn run_writer(
    term: Arc<Term>,
    mut sink: Sink,
    access: Access,
    write: impl FnOnce(&Term, &mut Sink) -> Result<()> + Send + 'static,
) -> Result<()> {
    let reader_gone = sink.reader_gone.clone();
    let mut written = pin!(term.on_own_thread(move |term| {
        let outcome = write(term, &mut sink);
        sink.finish(outcome)
    }));
    tokio::select! {
        outcome = &mut written => outcome,
        // A reader that has stopped reading must not keep a thread after its token has ended.
        refusal = access.ended() => {
            reader_gone.cancel();
            let _ = written.await;
            Err(refusal)
        }
    }
}

/// The frames after the first. The last of them is the end or a problem.
struct LaterFrames {
    parts: mpsc::Receiver<Result<Part>>,
    access: Access,
    /// The body owns this, so the writer learns when the body is dropped.
    _stop_writer: DropGuard,
}

impl LaterFrames {
    fn into_stream(self) -> impl Stream<Item = Frame> {
        stream::unfold(Some(self), async |frames| {
            let mut frames = frames?;
            let frame = frames.next().await;
            let frame = frame.unwrap_or_else(|refusal| Frame::Problem(refusal.into_problem()));
            let is_last = matches!(frame, Frame::End | Frame::Problem(_));
            Some((frame, (!is_last).then_some(frames)))
        })
    }

    async fn next(&mut self) -> Result<Frame> {
        tokio::select! {
            biased;
            refusal = self.access.ended() => Err(refusal),
            part = self.parts.recv() => match part {
                Some(part) => Ok(part?.frame),
                None => Err(Refusal::unavailable("the scheduler is stopping")),
            },
            () = tokio::time::sleep(ALIVE_EVERY) => Ok(Frame::Alive),
        }
    }
}

fn declare_frames(headers: &mut HeaderMap) {
    let frames_type = HeaderValue::from_static(FRAMES_TYPE);
    if let Some(content_type) = headers.insert(header::CONTENT_TYPE, frames_type) {
        headers.insert(CONTENT_TYPE_HEADER, content_type);
    }
}

/// What a reader gets who did not ask for frames. A problem breaks its reply off.
fn bare_bytes(frame: Frame) -> Option<Result<Bytes, paceline_protocol::Problem>> {
    match frame {
        Frame::Data(bytes, _) => Some(Ok(bytes)),
        Frame::Alive | Frame::End => None,
        Frame::Problem(problem) => Some(Err(problem)),
    }
}
