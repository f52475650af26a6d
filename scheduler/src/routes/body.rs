//! Reads a request's body, within limits on its size and on how slowly it comes.

use std::time::{Duration, Instant};

use axum::{
    body::{BodyDataStream, Bytes},
    extract::{FromRequest, Request},
    http::header,
};
use futures_util::StreamExt;
use paceline_protocol::{Code, MAX_BODY_BYTES, decode_text, explain};
use serde::de::DeserializeOwned;
use serde_json::error::Category;

use super::app::App;
use crate::refusal::{Refusal, Result};

/// A larger body is parsed on a thread that may take its time.
const INLINE_BYTES: usize = 256 << 10;
/// A body that is held in memory must come at least this fast, so that a trickle cannot hold it for ever.
const SLOWEST_BYTES_PER_SECOND: u64 = 16 << 10;

/// A body of JSON, whatever its `Content-Type` and its Unicode encoding.
pub struct Body<T>(pub T);

/// A body that has yet to be read.
pub struct Incoming {
    frames: BodyDataStream,
    /// The `Content-Length`, or 0 if there is none.
    announced_bytes: u64,
    received_bytes: u64,
    /// How long the client may send nothing.
    timeout: Duration,
}

impl FromRequest<App> for Incoming {
    type Rejection = Refusal;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let length = request.headers().get(header::CONTENT_LENGTH);
        let length = length.and_then(|length| length.to_str().ok()?.parse().ok());
        Ok(Self {
            frames: request.into_body().into_data_stream(),
            announced_bytes: length.unwrap_or(0),
            received_bytes: 0,
            timeout: app.leadership.installation.settings.client_timeout_seconds,
        })
    }
}

impl Incoming {
    /// Gives the next part of a body that may have `limit` bytes in all, or `None` at its end.
    pub async fn next(&mut self, limit: u64) -> Result<Option<Bytes>> {
        check_size(self.announced_bytes, limit)?;
        let Ok(frame) = tokio::time::timeout(self.timeout, self.frames.next()).await else {
            return Err(self.too_slow());
        };
        let Some(frame) = frame else {
            return Ok(None);
        };
        let bytes = frame.map_err(|error| malformed(format!("the body broke off: {error}")))?;
        self.received_bytes += bytes.len() as u64;
        check_size(self.received_bytes, limit)?;
        Ok(Some(bytes))
    }

    /// Reads the whole body into memory.
    pub async fn whole(mut self, limit: usize) -> Result<Vec<u8>> {
        let began = Instant::now();
        let mut body = Vec::new();
        while let Some(bytes) = self.next(limit as u64).await? {
            body.extend_from_slice(&bytes);
            let earned = Duration::from_secs(self.received_bytes / SLOWEST_BYTES_PER_SECOND);
            if began.elapsed() > self.timeout + earned {
                return Err(self.too_slow());
            }
        }
        Ok(body)
    }

    fn too_slow(&self) -> Refusal {
        let received = self.received_bytes;
        let detail = format!("the body came too slowly: {received} bytes arrived");
        Refusal::new(Code::RequestTimeout, detail)
    }
}

impl<T: DeserializeOwned + Send + 'static> FromRequest<App> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let incoming = Incoming::from_request(request, app).await?;
        let bytes = incoming.whole(MAX_BODY_BYTES).await?;
        if bytes.len() <= INLINE_BYTES {
            return parse_json(&bytes).map(Self);
        }
        tokio::task::spawn_blocking(move || parse_json(&bytes).map(Self))
            .await
            .map_err(Refusal::internal)?
    }
}

pub fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let text = decode_text(bytes).map_err(|fault| malformed(fault.cause))?;
    match serde_json::from_str(&text) {
        Ok(value) => Ok(value),
        Err(_) if text.trim().is_empty() => Err(malformed("the body is empty; send JSON")),
        Err(error) if error.classify() != Category::Data => {
            Err(malformed(format!("the body is not JSON: {error}")))
        }
        Err(_) => {
            // A second, slower reading learns which field is at fault.
            let mut json = serde_json::Deserializer::from_str(&text);
            serde_path_to_error::deserialize(&mut json).map_err(|error| explain(&error, &[]).into())
        }
    }
}

fn check_size(bytes: u64, limit: u64) -> Result<()> {
    if bytes > limit {
        let detail = format!("the body is larger than the limit of {limit} bytes");
        return Err(Refusal::new(Code::TooLarge, detail));
    }
    Ok(())
}

fn malformed(cause: impl Into<String>) -> Refusal {
    Refusal::new(Code::MalformedBody, cause)
}
