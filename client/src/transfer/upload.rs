//! Uploads files: offers them, and sends what the scheduler lacks.

use std::{collections::HashSet, convert::Infallible, ops::Range, time::Duration};

use futures_util::{
    FutureExt,
    future::{BoxFuture, join_all, try_join_all},
};
use paceline_protocol::{
    BucketPart, Code, MAX_OFFERED_FILES, OfferedFile, UploadId, UploadOffer, UploadState,
    UploadStates,
};
use reqwest::{Method, RequestBuilder, header::CONTENT_LENGTH};

use super::{bucket, local_file::LocalFile, meter::FileMeter, transfers::Transfers};
use crate::{
    error::{Error, Result},
    patience::{Failures, time_to_send},
};

/// A request that takes no bytes for this long is looked into. The time doubles whenever one is given up, since
/// a proxy may be holding the bytes.
const FIRST_SILENCE: Duration = Duration::from_secs(15);
/// After this many rounds in a row that bring no part to the bucket, the scheduler gets the file.
const FRUITLESS_ROUNDS: u32 = 2;
/// A proxy that has found the smallest body too large this often, while it passed offers, always will.
const LASTING_REFUSALS: u32 = 3;

impl Transfers {
    /// Gives the files' ids, in order, once all of them are stored.
    pub fn upload(&self, files: &[LocalFile]) -> BoxFuture<'static, Result<Vec<UploadId>>> {
        let transfers = self.clone();
        let files = files.to_vec();
        paceline_background::run(async move { transfers.upload_all(&files).await }).boxed()
    }

    async fn upload_all(&self, files: &[LocalFile]) -> Result<Vec<UploadId>> {
        let mut ids = Vec::with_capacity(files.len());
        for batch in files.chunks(MAX_OFFERED_FILES) {
            let states = self.offer(batch, false).await?;
            let mut seen = HashSet::new();
            let mut uploads = Vec::new();
            for (file, state) in batch.iter().zip(states) {
                ids.push(state.upload_id.clone());
                if state.stored || !seen.insert(&file.sha256) {
                    self.meter.skip(file.bytes());
                } else {
                    uploads.push(FileUpload::new(self, file).finish(state));
                }
            }
            try_join_all(uploads).await?;
        }
        Ok(ids)
    }

    /// `sent` says that the files' parts have gone to the bucket.
    async fn offer(&self, files: &[LocalFile], sent: bool) -> Result<Vec<UploadState>> {
        let describe = |file: &LocalFile| OfferedFile {
            sha256: file.sha256.clone(),
            bytes: file.bytes(),
            sent,
        };
        let offer = UploadOffer {
            files: files.iter().map(describe).collect(),
            job_id: self.scope.job().cloned(),
            keep: false,
            direct: self.bucket.is_worth_trying(),
        };
        let path = self.scope.upload_path("upload_offers");
        let reply: UploadStates = self.client.post(&path, &offer).await?;
        if reply.files.len() != files.len() {
            let cause = "the reply to an offer does not list the same files";
            return Err(Error::Unexpected(cause.into()));
        }
        Ok(reply.files)
    }
}

/// One file on its way.
struct FileUpload<'a> {
    transfers: &'a Transfers,
    file: &'a LocalFile,
    meter: FileMeter,
    failures: Failures,
    /// The most of it that is known to have arrived.
    furthest: u64,
    longest_silence: Duration,
    fruitless_rounds: u32,
    refusals_of_smallest_body: u32,
    /// Whether it has once arrived with the wrong hash.
    was_garbled: bool,
}

impl<'a> FileUpload<'a> {
    fn new(transfers: &'a Transfers, file: &'a LocalFile) -> Self {
        Self {
            transfers,
            file,
            meter: transfers.meter.for_one_file(),
            failures: Failures::default(),
            furthest: 0,
            longest_silence: FIRST_SILENCE,
            fruitless_rounds: 0,
            refusals_of_smallest_body: 0,
            was_garbled: false,
        }
    }

    async fn finish(mut self, mut state: UploadState) -> Result<()> {
        loop {
            self.meter.set(state.received_bytes);
            if state.stored {
                return Ok(());
            }
            if state.received_bytes > self.furthest {
                self.furthest = state.received_bytes;
                self.failures = Failures::default();
            }
            state = if state.parts.is_empty() {
                self.send_to_scheduler(state.received_bytes).await?
            } else {
                self.send_to_bucket(&state).await?
            };
        }
    }

    async fn state(&self, sent: bool) -> Result<UploadState> {
        let files = std::slice::from_ref(self.file);
        Ok(self.transfers.offer(files, sent).await?.remove(0))
    }

    /// Makes one attempt, and gives the state after it.
    async fn send_to_scheduler(&mut self, offset: u64) -> Result<UploadState> {
        let limits = &self.transfers.limits;
        let permit = limits.start_upload(self.file.bytes() - offset).await;
        let length = limits.body_bytes().min(self.file.bytes() - offset);
        let outcome = tokio::select! {
            outcome = self.put(offset..offset + length) => outcome,
            Err(error) = self.until_stalled(offset) => {
                self.longest_silence *= 2;
                Err(error)
            }
        };
        drop(permit);
        let error = match outcome {
            Ok(state) => return Ok(state),
            Err(error) => error,
        };
        self.file.check_unchanged()?;
        if error.is_too_large_for_proxy() {
            // A proxy that refuses every request for a while also refuses the offer that comes next.
            self.refusals_of_smallest_body += u32::from(!limits.shrink_bodies(length));
            if self.refusals_of_smallest_body >= LASTING_REFUSALS {
                return Err(error);
            }
        } else if error.code() == Some(Code::InvalidInput) && !self.was_garbled {
            // The scheduler has dropped what it had, which a crash may have spoilt.
            self.was_garbled = true;
        } else {
            let patience = self.transfers.client.patience();
            let failures = &mut self.failures;
            failures.pause_after(error, &Method::GET, patience).await?;
        }
        self.state(false).await
    }

    async fn put(&self, range: Range<u64>) -> Result<UploadState> {
        let scope = &self.transfers.scope;
        let mut path = scope.upload_path(&format!("blobs/{}", self.file.sha256));
        path += &format!("bytes={}&offset={}", self.file.bytes(), range.start);
        if let Some(job) = scope.job() {
            path += &format!("&job_id={job}");
        }
        let add_body = |request| self.with_body(request, range.clone());
        let client = self.transfers.client.for_transfer(Duration::MAX);
        client.send_and_parse(Method::PUT, &path, add_body).await
    }

    fn with_body(&self, request: RequestBuilder, range: Range<u64>) -> RequestBuilder {
        request
            .header(CONTENT_LENGTH, range.end - range.start)
            .body(self.file.body(range, self.meter.clone()))
    }

    /// Returns when neither this machine nor the scheduler sees the request move. The network may hold
    /// megabytes, so one that takes no more bytes here can still be arriving there.
    async fn until_stalled(&self, mut arrived: u64) -> Result<Infallible> {
        loop {
            let taken = self.meter.bytes();
            tokio::time::sleep(self.longest_silence).await;
            if self.meter.bytes() > taken {
                continue;
            }
            let state = self.state(false).await?;
            let is_being_stored = !state.stored && state.received_bytes == self.file.bytes();
            if state.received_bytes <= arrived && !is_being_stored {
                return Err(Error::unanswered("an upload has stalled"));
            }
            arrived = state.received_bytes;
        }
    }

    /// Tries each missing part once, and gives the state after that.
    async fn send_to_bucket(&mut self, before: &UploadState) -> Result<UploadState> {
        let outcomes = join_all(before.parts.iter().map(|part| self.put_part(part))).await;
        let error = outcomes.into_iter().find_map(Result::err);
        self.file.check_unchanged()?;
        let state = self.state(error.is_none()).await?;
        if state.stored || state.received_bytes > before.received_bytes {
            self.fruitless_rounds = 0;
            return Ok(state);
        }
        self.fruitless_rounds += 1;
        if self.fruitless_rounds < FRUITLESS_ROUNDS {
            return Ok(state);
        }
        let error = error.unwrap_or_else(|| bucket::failed("it does not keep what it is sent"));
        self.transfers.bucket.give_up(&error);
        self.state(false).await
    }

    async fn put_part(&self, part: &BucketPart) -> Result<()> {
        let access = &self.transfers.bucket;
        let _permit = self.transfers.limits.start_upload(part.bytes).await;
        if !access.is_worth_trying() {
            return Err(bucket::failed("it has just failed"));
        }
        let customize = |mut request: RequestBuilder| {
            for (name, value) in &part.headers {
                request = request.header(name, value);
            }
            self.with_body(request, part.offset..part.offset + part.bytes)
        };
        let time_limit = time_to_send(part.bytes);
        let reply = access.send(Method::PUT, &part.url, time_limit, customize);
        match reply.await {
            Ok(reply) if reply.status().is_success() => Ok(()),
            Ok(reply) => Err(bucket::failed(format!("it answered {}", reply.status()))),
            Err(error) if error.may_have_acted() => Err(error),
            Err(error) => {
                access.give_up(&error);
                Err(error)
            }
        }
    }
}
