//! The routes for jobs, lists and uploads.

use std::{fs::File, os::unix::fs::FileExt, sync::Arc};

use bytes::Bytes;
use paceline_protocol::{JobCreated, JobId, JobStatus, Page, Uploaded};
use reqwest::{Body, Method, RequestBuilder, Response};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{client::Client, download::Download, error::Result, urls::escape};

const UPLOAD_BLOCK_BYTES: usize = 256 << 10;
const MAX_PAGE_ITEMS: usize = 1000;

impl Client {
    pub async fn create_job(&self, body: &Value) -> Result<JobCreated> {
        self.post("/api/create_job", body).await
    }

    /// Returns after `wait_seconds`, or as soon as the job ends.
    pub async fn job_status(&self, job: &JobId, wait_seconds: f64) -> Result<JobStatus> {
        self.get(&format!("/api/job_status/{job}?wait={wait_seconds}"))
            .await
    }

    /// `action` is `cancel`, `pause`, `resume` or `retry`.
    pub async fn act_on_job(&self, job: &JobId, action: &str) -> Result<JobStatus> {
        self.post(&format!("/api/jobs/{job}/{action}"), &()).await
    }

    /// A job's product, to be read to its true end.
    pub fn download_output(&self, job: &JobId, query: &[(&str, &str)]) -> Download {
        let pair = |(name, value): &(&str, &str)| format!("{name}={}", escape(value));
        let query: Vec<_> = query.iter().map(pair).collect();
        let path = format!("/api/jobs/{job}/output?{}", query.join("&"));
        Download::new(self, Method::GET, path, Bytes::new())
    }

    /// Asks for a job's product as `curl` would. Behind a proxy, the body may end early with no error.
    pub async fn output(&self, job: &JobId, query: &[(&str, &str)]) -> Result<Response> {
        let path = format!("/api/jobs/{job}/output");
        self.send(Method::GET, &path, |request| request.query(query))
            .await
    }

    /// Fetches pages until it has `limit` entries or the list ends. `path` may have a query.
    pub async fn list<T: DeserializeOwned>(&self, path: &str, limit: usize) -> Result<Vec<T>> {
        let separator = if path.contains('?') { '&' } else { '?' };
        let mut items = Vec::new();
        let mut cursor = String::new();
        while items.len() < limit {
            let page_size = MAX_PAGE_ITEMS.min(limit - items.len());
            let page_path = format!("{path}{separator}limit={page_size}{cursor}");
            let page: Page<T> = self.get(&page_path).await?;
            items.extend(page.items);
            let Some(next) = page.next else { break };
            cursor = format!("&cursor={}", escape(&next));
        }
        Ok(items)
    }

    /// Streams a whole file to `path`, from its start again if the request has to be repeated.
    pub async fn upload(&self, path: &str, file: File) -> Result<Uploaded> {
        let file = Arc::new(file);
        let add_body = |request: RequestBuilder| request.body(stream_file(file.clone()));
        self.send_and_parse(Method::POST, path, add_body).await
    }
}

/// A body that keeps its own offset, so that each attempt can read the same file from its start.
fn stream_file(file: Arc<File>) -> Body {
    let mut offset = 0;
    let blocks = std::iter::from_fn(move || {
        let mut block = vec![0; UPLOAD_BLOCK_BYTES];
        match file.read_at(&mut block, offset) {
            Ok(0) => None,
            Ok(length) => {
                offset += length as u64;
                block.truncate(length);
                Some(Ok(block))
            }
            Err(error) => Some(Err(error)),
        }
    });
    Body::wrap_stream(futures_util::stream::iter(blocks))
}
