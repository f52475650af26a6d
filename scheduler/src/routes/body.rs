//! Reads a request's body, within limits on its size, on how slowly it comes, and on the memory that it takes.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    body::{BodyDataStream, Bytes},
    extract::{FromRequest, Request},
    http::header,
};
use futures_util::{StreamExt, future::BoxFuture};
use paceline_protocol::{Code, MAX_BODY_BYTES, decode_text, explain};
use serde::de::DeserializeOwned;
use serde_json::error::Category;

use super::app::App;
use crate::{
    budget::{RequestMemory, Reservation, Share, Shares, json_cost},
    installation::Installation,
    refusal::{Refusal, Result},
    uploads,
};

/// A larger body is parsed on a thread that may take its time.
const INLINE_BYTES: usize = 256 << 10;
/// A body of up to this size arrives without waiting for memory.
const SMALL_BYTES: usize = 64 << 10;
/// A worker's body of up to this size never waits for any. It has room for a heartbeat that names a running and
/// a reserved chunk for each of the most slots that a worker may have.
const SMALL_BYTES_OF_WORKER: usize = 512 << 10;
/// A body that is held in memory must come at least this fast, so that a trickle cannot hold it for ever.
const SLOWEST_BYTES_PER_SECOND: f64 = 16384.0;
/// How long a body waits for room for its next bytes. It is short, because bodies that have half arrived may
/// all be waiting for each other.
const WAIT_TO_GROW: Duration = Duration::from_secs(5);
/// How long a body that has arrived waits for its turn to be parsed.
const WAIT_TO_PARSE: Duration = Duration::from_secs(20);
/// A body that is not parsed into a tree is copied about this often on its way to the store.
const PLAIN_COPIES: u64 = 4;
/// How the paths begin to which workers send bodies. Such a route checks the token before it reads its body.
const WORKER_PATHS: [&str; 6] = [
    "/api/sync_worker",
    "/api/heartbeat",
    "/api/submit_chunk",
    "/api/chunks/",
    "/api/register_worker",
    "/api/deregister_worker",
];

/// A body of JSON, whatever its `Content-Type` and its Unicode encoding.
pub struct Body<T>(pub T);

/// A body that has yet to be read.
pub struct Incoming {
    frames: BodyDataStream,
    /// The `Content-Length`, or 0 if there is none.
    announced_bytes: u64,
    received_bytes: u64,
    is_from_worker: bool,
    installation: Arc<Installation>,
}

/// A whole body, with the memory that it is charged for so far.
struct Arrived {
    bytes: Vec<u8>,
    _memory: Option<Reservation>,
}

impl FromRequest<App> for Incoming {
    type Rejection = Refusal;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let length = request.headers().get(header::CONTENT_LENGTH);
        let length = length.and_then(|length| length.to_str().ok()?.parse().ok());
        let path = request.uri().path();
        Ok(Self {
            is_from_worker: WORKER_PATHS.iter().any(|start| path.starts_with(start)),
            frames: request.into_body().into_data_stream(),
            announced_bytes: length.unwrap_or(0),
            received_bytes: 0,
            installation: app.leadership.installation.clone(),
        })
    }
}

impl Incoming {
    /// The part of the memory budget that this body's sender uses.
    fn shares(&self) -> &Shares {
        let budget = &self.installation.budget;
        if self.is_from_worker {
            &budget.workers
        } else {
            &budget.users
        }
    }

    /// Reads the whole of a body that will not be parsed into a tree.
    pub async fn whole(mut self, limit: usize) -> Result<Vec<u8>> {
        let arrived = self.receive(limit).await?;
        if !self.is_free(&arrived) {
            let cost = PLAIN_COPIES * arrived.bytes.len() as u64;
            self.reserve_for_work(cost).await?;
        }
        Ok(arrived.bytes)
    }

    /// How long the client may send nothing.
    fn timeout(&self) -> Duration {
        self.installation.settings.client_timeout_seconds
    }

    /// Gives the next part of a body that may have `limit` bytes in all, or `None` at its end.
    async fn next_within(&mut self, limit: u64, time: Duration) -> Result<Option<Bytes>> {
        check_size(self.announced_bytes, limit)?;
        let Ok(frame) = tokio::time::timeout(time, self.frames.next()).await else {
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

    /// As [`Incoming::next_within`]. Waiting uses the sender's credit up, and bytes earn it back. The credit never
    /// exceeds the timeout, so a fast start does not pay for a long trickle.
    async fn next_on_credit(
        &mut self,
        limit: usize,
        credit: &mut Duration,
    ) -> Result<Option<Bytes>> {
        let began = Instant::now();
        let frame = self.next_within(limit as u64, *credit).await?;
        let bytes = frame.as_ref().map_or(0, Bytes::len);
        let earned = Duration::from_secs_f64(bytes as f64 / SLOWEST_BYTES_PER_SECOND);
        *credit = (credit.saturating_sub(began.elapsed()) + earned).min(self.timeout());
        Ok(frame)
    }

    async fn receive(&mut self, limit: usize) -> Result<Arrived> {
        let mut credit = self.timeout();
        let mut body = Vec::new();
        let mut memory = None;
        while let Some(bytes) = self.next_on_credit(limit, &mut credit).await? {
            let needed = body.len() + bytes.len();
            if needed > self.small_bytes() && (needed > body.capacity() || memory.is_none()) {
                let capacity = self.capacity_for(needed, limit);
                let held = memory.get_or_insert_with(|| self.shares().arriving.empty_reservation());
                if let Err(refusal) = held.grow_to(capacity as u64, WAIT_TO_GROW).await {
                    drop((body, memory));
                    // Many clients read no reply until they have sent all of their body.
                    while self.next_on_credit(limit, &mut credit).await?.is_some() {}
                    return Err(refusal);
                }
                body.reserve_exact(capacity - body.len());
            }
            body.extend_from_slice(&bytes);
        }
        Ok(Arrived {
            bytes: body,
            _memory: memory,
        })
    }

    /// Room for twice what has come, but not for more than can still come.
    fn capacity_for(&self, needed: usize, limit: usize) -> usize {
        let most = match self.announced_bytes {
            0 => limit,
            announced => announced as usize,
        };
        (2 * needed).min(most).max(needed)
    }

    /// Whether this is a heartbeat, a poll or a few results, which nothing may hold up.
    fn is_free(&self, arrived: &Arrived) -> bool {
        self.is_from_worker && arrived.bytes.len() <= self.small_bytes()
    }

    fn small_bytes(&self) -> usize {
        if self.is_from_worker {
            SMALL_BYTES_OF_WORKER
        } else {
            SMALL_BYTES
        }
    }

    /// The memory stays reserved until the request has ended. It takes `&mut` because a body is not `Sync`.
    async fn reserve_for_work(&mut self, cost: u64) -> Result<()> {
        let largest = self.installation.budget.largest_cost;
        if cost > largest {
            let detail = format!(
                "the body has so many values that it would take {} MB of memory, and this scheduler allows {} MB; \
                 send a long list as an upload, in `items_file`",
                cost / 1_000_000,
                largest / 1_000_000
            );
            return Err(Refusal::new(Code::TooLarge, detail));
        }
        let share = self.shares().for_work(cost);
        RequestMemory::keep(share.reserve(cost, WAIT_TO_PARSE).await?);
        Ok(())
    }

    fn too_slow(&self) -> Refusal {
        let received = self.received_bytes;
        let detail = format!("the body came too slowly: {received} bytes arrived");
        Refusal::new(Code::RequestTimeout, detail)
    }
}

impl uploads::Body for Incoming {
    fn next_bytes(&mut self, limit: u64) -> BoxFuture<'_, Result<Option<Bytes>>> {
        Box::pin(self.next_within(limit, self.timeout()))
    }

    fn announced_bytes(&self) -> u64 {
        self.announced_bytes
    }

    fn share(&self) -> Share {
        self.shares().arriving.clone()
    }
}

impl<T: DeserializeOwned + Send + 'static> FromRequest<App> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let mut incoming = Incoming::from_request(request, app).await?;
        let arrived = Arc::new(incoming.receive(MAX_BODY_BYTES).await?);
        if !incoming.is_free(&arrived) {
            let cost = read_bytes(&arrived, json_cost).await?;
            incoming.reserve_for_work(cost).await?;
        }
        read_bytes(&arrived, parse_json).await?.map(Self)
    }
}

/// Runs `read` on the body: at once if that is quick, and else on a thread that keeps the request's memory.
async fn read_bytes<T: Send + 'static>(arrived: &Arc<Arrived>, read: fn(&[u8]) -> T) -> Result<T> {
    if arrived.bytes.len() <= INLINE_BYTES {
        return Ok(read(&arrived.bytes));
    }
    let arrived = arrived.clone();
    let work = RequestMemory::attach(move || read(&arrived.bytes));
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Refusal::internal)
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
