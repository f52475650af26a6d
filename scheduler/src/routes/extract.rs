//! Reads paths, queries and bodies, and refuses what is wrong with a message that names the cause.

use std::time::Duration;

use axum::{
    body::{Body as RawBody, BodyDataStream, Bytes},
    extract::{FromRequest, FromRequestParts, Request},
    http::{HeaderMap, header, request::Parts},
};
use futures_util::StreamExt;
use paceline_protocol::{Code, Invalid, MAX_BODY_BYTES, MAX_WAIT_SECONDS, decode_text, explain};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::error::Category;
use utoipa::IntoParams;

use super::App;
use crate::refusal::{Refusal, Result};

/// A larger body is parsed on a thread that may take its time.
const INLINE_BYTES: usize = 256 << 10;

pub struct Path<T>(pub T);
pub struct Query<T>(pub T);
/// A query whose names are not the route's to check.
pub struct OpenQuery<T>(pub T);
/// JSON, whatever its `Content-Type` and its Unicode encoding.
pub struct Body<T>(pub T);

/// A body that has yet to be read.
pub struct Incoming {
    frames: BodyDataStream,
    announced: u64,
    received: u64,
    patience: Duration,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wait {
    /// Waits up to this many seconds, and at most 60, for something to report.
    #[param(minimum = 0)]
    wait: Option<f64>,
}

impl Wait {
    pub fn time(&self) -> Result<Duration> {
        match self.wait.unwrap_or(0.0) {
            seconds if seconds >= 0.0 => Ok(Duration::from_secs_f64(seconds.min(MAX_WAIT_SECONDS))),
            seconds => Err(Invalid::field(
                "wait",
                format!("must be from 0 to {MAX_WAIT_SECONDS}, not {seconds}"),
            )
            .into()),
        }
    }
}

impl<T: DeserializeOwned + Send> FromRequestParts<App> for Path<T> {
    type Rejection = Refusal;
    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, app).await;
        path.map(|path| Self(path.0))
            .map_err(|fault| Refusal::new(Code::NotFound, fault.body_text()))
    }
}

impl<T: DeserializeOwned> FromRequestParts<App> for Query<T> {
    type Rejection = Refusal;
    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let mut pairs = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        pairs.try_for_each(|(name, _)| app.parameters.check(parts, &name))?;
        OpenQuery::from_request_parts(parts, app)
            .await
            .map(|query| Self(query.0))
    }
}

impl<T: DeserializeOwned> FromRequestParts<App> for OpenQuery<T> {
    type Rejection = Refusal;
    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self> {
        // A form sends an empty value for what it leaves out.
        let pairs = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let given = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(pairs.filter(|it| !it.1.is_empty()))
            .finish();
        let pairs = serde_urlencoded::Deserializer::new(form_urlencoded::parse(given.as_bytes()));
        Ok(Self(
            serde_path_to_error::deserialize(pairs).map_err(|error| explain(&error, &[]))?,
        ))
    }
}

impl FromRequest<App> for Incoming {
    type Rejection = Refusal;
    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let (parts, body) = request.into_parts();
        Ok(Self::new(
            &parts.headers,
            body,
            app.leadership.installation.settings.client_timeout_seconds,
        ))
    }
}

impl Incoming {
    fn new(headers: &HeaderMap, body: RawBody, patience: Duration) -> Self {
        let announced = headers
            .get(header::CONTENT_LENGTH)
            .and_then(|length| length.to_str().ok()?.parse().ok());
        Self {
            frames: body.into_data_stream(),
            announced: announced.unwrap_or(0),
            received: 0,
            patience,
        }
    }

    /// The next part of a body that may have `limit` bytes in all.
    pub async fn next(&mut self, limit: u64) -> Result<Option<Bytes>> {
        let too_large = || {
            Refusal::new(
                Code::TooLarge,
                format!("the body is larger than the limit of {limit} bytes"),
            )
        };
        if self.announced > limit {
            return Err(too_large());
        }
        let frame = tokio::time::timeout(self.patience, self.frames.next())
            .await
            .map_err(|_| self.too_slow())?;
        let frame = frame.transpose().map_err(|error| {
            Refusal::new(Code::MalformedBody, format!("the body broke off: {error}"))
        })?;
        self.received += frame.as_ref().map_or(0, |bytes| bytes.len() as u64);
        if self.received > limit {
            Err(too_large())
        } else {
            Ok(frame)
        }
    }

    /// A body that is held in memory must also keep up a pace, so that a trickle cannot hold it for ever.
    pub async fn whole(mut self, limit: usize) -> Result<Vec<u8>> {
        const SLOWEST_BYTES_PER_SECOND: u64 = 16 << 10;
        let (mut body, began) = (Vec::new(), std::time::Instant::now());
        while let Some(bytes) = self.next(limit as u64).await? {
            body.extend_from_slice(&bytes);
            if began.elapsed()
                > self.patience + Duration::from_secs(self.received / SLOWEST_BYTES_PER_SECOND)
            {
                return Err(self.too_slow());
            }
        }
        Ok(body)
    }

    fn too_slow(&self) -> Refusal {
        Refusal::new(
            Code::RequestTimeout,
            format!("the body came too slowly: {} bytes arrived", self.received),
        )
    }
}

impl<T: DeserializeOwned + Send + 'static> FromRequest<App> for Body<T> {
    type Rejection = Refusal;
    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let bytes = Incoming::from_request(request, app)
            .await?
            .whole(MAX_BODY_BYTES)
            .await?;
        if bytes.len() <= INLINE_BYTES {
            return parse(&bytes).map(Self);
        }
        tokio::task::spawn_blocking(move || parse(&bytes).map(Self))
            .await
            .map_err(Refusal::internal)?
    }
}

pub fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let malformed = |cause: String| Refusal::new(Code::MalformedBody, cause);
    let text = decode_text(bytes).map_err(|fault| malformed(fault.cause))?;
    match serde_json::from_str(&text) {
        Ok(value) => Ok(value),
        Err(_) if text.trim().is_empty() => Err(malformed("the body is empty; send JSON".into())),
        Err(error) if error.classify() != Category::Data => {
            Err(malformed(format!("the body is not JSON: {error}")))
        }
        // Read again, slowly, to learn which field is at fault.
        Err(_) => serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(&text))
            .map_err(|error| explain(&error, &[]).into()),
    }
}
