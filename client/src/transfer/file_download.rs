//! Reads one upload, from the bucket or through the scheduler.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, future::BoxFuture};
use paceline_protocol::{BUCKET_URL_HEADER, SHA256_HEADER, Sha256, UPLOAD_BYTES_HEADER, UploadId};
use reqwest::{Method, RequestBuilder, Response, StatusCode, header::RANGE};
use ring::digest::{Context, SHA256};
use tokio::sync::OwnedSemaphorePermit;

use super::transfers::Transfers;
use crate::{
    error::{Error, Result},
    patience::Failures,
    reply::header,
};

/// A connection that brings nothing for this long is replaced.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// How long the scheduler may take to read a whole upload for its hash.
const LONGEST_CHECK: Duration = Duration::from_secs(3600);

/// It resumes after a break. If the hash is wrong, it fails in place of giving the last bytes.
pub struct FileDownload {
    transfers: Transfers,
    id: UploadId,
    bytes: u64,
    sha256: Option<Sha256>,
    /// How much has been handed on, and the hash of that.
    offset: u64,
    hash: Context,
    reply: Option<Reply>,
    /// Whether the bucket has failed to give this upload. The scheduler then gives it, or says why it cannot.
    avoids_bucket: bool,
    _permit: OwnedSemaphorePermit,
}

struct Reply {
    response: Response,
    is_from_bucket: bool,
    /// Whether any content has come in it.
    was_fruitful: bool,
}

impl Transfers {
    /// Returns when the download has begun.
    pub fn download(&self, id: &UploadId) -> BoxFuture<'static, Result<FileDownload>> {
        let transfers = self.clone();
        let id = id.clone();
        Box::pin(paceline_background::run(async move {
            let mut download = FileDownload {
                _permit: transfers.limits.start_download().await,
                transfers,
                id,
                bytes: 0,
                sha256: None,
                offset: 0,
                hash: Context::new(&SHA256),
                reply: None,
                avoids_bucket: false,
            };
            download.connect(&mut Failures::default()).await?;
            Ok(download)
        }))
    }
}

impl FileDownload {
    /// The size of the whole upload.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// `None` for an upload from before format 5.
    pub fn sha256(&self) -> Option<&Sha256> {
        self.sha256.as_ref()
    }

    /// The next bytes. `None` means that all have come.
    pub fn next_bytes(&mut self) -> BoxFuture<'_, Result<Option<Bytes>>> {
        self.read().boxed()
    }

    async fn read(&mut self) -> Result<Option<Bytes>> {
        let mut failures = Failures::default();
        while self.offset < self.bytes {
            let reply = self.connect(&mut failures).await?;
            let error = match tokio::time::timeout(LONGEST_SILENCE, reply.response.chunk()).await {
                Ok(Ok(Some(bytes))) => {
                    reply.was_fruitful = true;
                    self.count(&bytes).await?;
                    return Ok(Some(bytes));
                }
                Ok(Ok(None)) => Error::unanswered("a download ended early"),
                Ok(Err(error)) => Error::transport("the scheduler", &error),
                Err(_) => Error::unanswered("a download has stalled"),
            };
            let broken = self.reply.take().expect("an open reply");
            self.avoids_bucket |= broken.is_from_bucket && !broken.was_fruitful;
            self.pause_after(error, &mut failures).await?;
        }
        // Reading the end of the reply leaves its connection fit for another request.
        if let Some(mut reply) = self.reply.take() {
            let _ = tokio::time::timeout(LONGEST_SILENCE, reply.response.chunk()).await;
        }
        Ok(None)
    }

    async fn count(&mut self, bytes: &[u8]) -> Result<()> {
        self.hash.update(bytes);
        self.offset += bytes.len() as u64;
        if self.offset < self.bytes {
            return Ok(());
        }
        let found = Sha256::from_bytes(self.hash.clone().finish().as_ref());
        if self.offset == self.bytes && self.sha256.as_ref().is_none_or(|it| *it == found) {
            return Ok(());
        }
        // If the stored copy is at fault, the scheduler says so, logs it, and takes the content again.
        self.request(self.bytes, "check=before", LONGEST_CHECK)
            .await?;
        let cause = format!("the file {} was garbled on its way here", self.id);
        Err(Error::Unexpected(cause))
    }

    /// Opens a reply, unless one is open.
    async fn connect(&mut self, failures: &mut Failures) -> Result<&mut Reply> {
        while self.reply.is_none() {
            match self.try_to_connect().await {
                Ok(reply) => self.reply = reply,
                Err(error) => self.pause_after(error, failures).await?,
            }
        }
        Ok(self.reply.as_mut().expect("an open reply"))
    }

    /// Gives `None` if the bucket has failed, and the next attempt will go through the scheduler.
    async fn try_to_connect(&mut self) -> Result<Option<Reply>> {
        let is_direct = !self.avoids_bucket && self.transfers.bucket.is_worth_trying();
        let query = format!("check=reader&direct={is_direct}");
        let mut response = self.request(self.offset, &query, LONGEST_SILENCE).await?;
        let Ok(bytes) = header(&response, UPLOAD_BYTES_HEADER).parse() else {
            let cause =
                format!("the reply has no {UPLOAD_BYTES_HEADER} header; a proxy may drop it");
            return Err(Error::Unexpected(cause));
        };
        self.bytes = bytes;
        self.sha256 = header(&response, SHA256_HEADER).to_owned().try_into().ok();

        let url = header(&response, BUCKET_URL_HEADER).to_owned();
        let is_from_bucket = !url.is_empty();
        if is_from_bucket {
            let Some(direct) = self.ask_bucket(&url).await else {
                self.avoids_bucket = true;
                return Ok(None);
            };
            response = direct;
        }
        Ok(Some(Reply {
            response,
            is_from_bucket,
            was_fruitful: false,
        }))
    }

    async fn request(&mut self, offset: u64, query: &str, limit: Duration) -> Result<Response> {
        let route = format!("uploads/{}", self.id);
        let path = self.transfers.scope.download_path(&route);
        let path = format!("{path}offset={offset}&{query}");
        let client = self.transfers.client.for_transfer(limit);
        client.send(Method::GET, &path, |request| request).await
    }

    async fn ask_bucket(&mut self, url: &str) -> Option<Response> {
        let access = &self.transfers.bucket;
        let range = format!("bytes={}-", self.offset);
        let from_offset = |request: RequestBuilder| request.header(RANGE, range);
        let reply = access.send(Method::GET, url, LONGEST_SILENCE, from_offset);
        let error = match reply.await {
            Ok(reply) if reply.status() == StatusCode::PARTIAL_CONTENT => return Some(reply),
            Ok(reply) if reply.status() == StatusCode::OK && self.offset == 0 => {
                return Some(reply);
            }
            // These say that the blob is missing or short, and nothing of the way to the bucket.
            Ok(reply) if matches!(reply.status().as_u16(), 404 | 416) => return None,
            Ok(reply) => super::bucket::failed(format!("it answered {}", reply.status())),
            Err(error) => error,
        };
        access.give_up(&error);
        None
    }

    async fn pause_after(&mut self, error: Error, failures: &mut Failures) -> Result<()> {
        let patience = self.transfers.client.patience();
        failures.pause_after(error, &Method::GET, patience).await
    }
}
