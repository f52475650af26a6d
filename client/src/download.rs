//! Reads a streamed reply to its true end, and resumes it wherever it breaks off.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use paceline_protocol::{
    CONTENT_TYPE_HEADER, FRAMES_TYPE, Frame, JOB_ENDED_HEADER, Position, RESUME_HEADER,
};
use reqwest::{Method, RequestBuilder, Response};

use crate::{
    client::Client,
    error::{Error, Result},
    patience::Failures,
    reply::header,
};

/// The scheduler sends a frame every two seconds, so a stream that is silent for this long is dead.
const LONGEST_SILENCE: Duration = Duration::from_secs(15);

/// It resumes for as long as its client repeats requests. The scheduler checks that the bytes which
/// came before a break are still the same, and refuses to go on if they are not.
pub struct Download {
    client: Client,
    method: Method,
    /// The path, with its query.
    path: String,
    body: Bytes,
    /// Whether only the output of a job that has ended will do.
    needs_ended_job: bool,
    /// `None` until the scheduler has answered.
    content_type: Option<String>,
    /// The position after the last byte that was handed on.
    position: Position,
    stage: Stage,
}

enum Stage {
    /// This is the stage before the first request, and after a break.
    Closed,
    /// The buffer holds the frames that have arrived and are not yet read.
    Framed(Response, BytesMut),
    /// A scheduler that is older than frames sends the bare bytes, which cannot be resumed.
    Bare(Response),
    Ended,
}

impl Download {
    /// Nothing is sent until the download is opened or read.
    pub fn new(client: &Client, method: Method, path: String, body: Bytes) -> Self {
        Self {
            client: client.clone(),
            method,
            path,
            body,
            needs_ended_job: false,
            content_type: None,
            position: Position::default(),
            stage: Stage::Closed,
        }
    }

    /// Makes the download fail if its job has not ended, as may be so again after a restore or a retry.
    pub fn require_ended_job(&mut self) {
        self.needs_ended_job = true;
    }

    /// Makes a new download take over from `other`, which has given the bytes before `position` in another form.
    pub(crate) fn take_over(&mut self, other: &Self, position: Position) {
        self.needs_ended_job |= other.needs_ended_job;
        self.position = position;
    }

    /// Starts again at the first byte.
    pub(crate) fn rewind(&mut self) {
        self.position = Position::default();
        self.stage = Stage::Closed;
    }

    /// Sends the first request, and gives the type of the content.
    pub async fn open(&mut self) -> Result<&str> {
        self.connect().await?;
        Ok(self.content_type.as_deref().unwrap_or_default())
    }

    /// The next bytes, which are never empty. `None` means that all have come.
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        let mut failures = Failures::default();
        loop {
            self.connect().await?;
            match self.next_frame().await {
                Ok(Frame::Data(bytes, _)) if bytes.is_empty() => {}
                Ok(Frame::Data(bytes, position)) => {
                    self.advance(bytes.len(), position)?;
                    return Ok(Some(bytes));
                }
                Ok(Frame::Alive) => failures = Failures::default(),
                Ok(Frame::End) => {
                    self.stage = Stage::Ended;
                    return Ok(None);
                }
                Ok(Frame::Problem(problem)) => {
                    self.recover(Error::Refused(problem), &mut failures).await?;
                }
                Err(error) => self.recover(error, &mut failures).await?,
            }
        }
    }

    /// Sends a request, unless one is open or the download has ended.
    async fn connect(&mut self) -> Result<()> {
        if !matches!(self.stage, Stage::Closed) {
            return Ok(());
        }
        let customize = |request| self.customize(request);
        let response = self.client.send(self.method.clone(), &self.path, customize);
        let response = response.await?;
        let has_frames = header(&response, "content-type").starts_with(FRAMES_TYPE);
        if !has_frames && self.position.bytes > 0 {
            return Err(self.cannot_go_on("the scheduler cannot resume it"));
        }
        if self.content_type.is_none() {
            let name = if has_frames {
                CONTENT_TYPE_HEADER
            } else {
                "content-type"
            };
            self.content_type = Some(header(&response, name).into());
            self.needs_ended_job |= response.headers().contains_key(JOB_ENDED_HEADER);
        }
        self.stage = if has_frames {
            Stage::Framed(response, BytesMut::new())
        } else {
            Stage::Bare(response)
        };
        Ok(())
    }

    fn customize(&self, mut request: RequestBuilder) -> RequestBuilder {
        if self.needs_ended_job {
            request = request.header(JOB_ENDED_HEADER, "true");
        }
        request
            .header("accept", FRAMES_TYPE)
            .header(RESUME_HEADER, self.position.to_string())
            .body(self.body.clone())
    }

    async fn next_frame(&mut self) -> Result<Frame> {
        let broken = |error| Error::transport("the scheduler", &error);
        match &mut self.stage {
            Stage::Framed(response, buffer) => loop {
                let frame = Frame::take_from(buffer).map_err(Error::unanswered)?;
                if let Some(frame) = frame {
                    return Ok(frame);
                }
                let Ok(chunk) = tokio::time::timeout(LONGEST_SILENCE, response.chunk()).await
                else {
                    // This is no failure of the request, since a proxy may only be holding the frames back.
                    self.stage = Stage::Closed;
                    return Ok(Frame::Alive);
                };
                match chunk.map_err(broken)? {
                    Some(bytes) => buffer.extend_from_slice(&bytes),
                    None => return Err(Error::unanswered("the reply ended early")),
                }
            },
            Stage::Bare(response) => match response.chunk().await.map_err(broken)? {
                Some(bytes) => {
                    let mut position = self.position;
                    position.bytes += bytes.len() as u64;
                    Ok(Frame::Data(bytes, position))
                }
                None => Ok(Frame::End),
            },
            Stage::Ended => Ok(Frame::End),
            Stage::Closed => Err(Error::unanswered("no reply is open")),
        }
    }

    /// Refuses bytes that do not follow the last ones, as when a proxy has dropped the header for resuming.
    fn advance(&mut self, length: usize, position: Position) -> Result<()> {
        if position.bytes != self.position.bytes + length as u64 {
            return Err(self.cannot_go_on("it was resumed at the wrong place"));
        }
        self.position = position;
        Ok(())
    }

    async fn recover(&mut self, error: Error, failures: &mut Failures) -> Result<()> {
        self.stage = Stage::Closed;
        let patience = self.client.patience();
        failures.pause_after(error, &self.method, patience).await
    }

    fn cannot_go_on(&self, cause: &str) -> Error {
        let bytes = self.position.bytes;
        Error::Unexpected(format!(
            "the download broke off after {bytes} bytes, and {cause}"
        ))
    }
}
