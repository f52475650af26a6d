//! The routes for jobs.

use std::{fs::File, io, os::unix::fs::FileExt, sync::Arc};

use paceline_protocol::{JobCreated, JobId, JobStatus, Page, Uploaded};
use reqwest::{Body, Method, Response};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Client, Error, Result, escape};

const UPLOAD_STEP_BYTES: usize = 256 << 10;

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
    pub async fn steer_job(&self, job: &JobId, action: &str) -> Result<JobStatus> {
        self.post(&format!("/api/jobs/{job}/{action}"), &()).await
    }

    pub async fn output(&self, job: &JobId, query: &[(&str, &str)]) -> Result<Response> {
        self.send(Method::GET, &format!("/api/jobs/{job}/output"), |request| {
            request.query(query)
        })
        .await
    }

    /// The first `most` entries of a list. `path` may have a query.
    pub async fn list<T: DeserializeOwned>(&self, path: &str, most: usize) -> Result<Vec<T>> {
        let joint = if path.contains('?') { '&' } else { '?' };
        let (mut items, mut cursor) = (Vec::new(), String::new());
        while items.len() < most {
            let limit = (most - items.len()).min(1000);
            let page: Page<T> = self
                .get(&format!("{path}{joint}limit={limit}{cursor}"))
                .await?;
            items.extend(page.items);
            let Some(next) = page.next else { break };
            cursor = format!("&cursor={}", escape(&next));
        }
        Ok(items)
    }

    /// Streams a whole file to `path`, from its start again if the request has to be repeated.
    pub async fn upload(&self, path: &str, file: File) -> Result<Uploaded> {
        let file = Arc::new(file);
        let body = || {
            let steps =
                futures_util::stream::try_unfold((file.clone(), 0), |(file, offset)| async move {
                    let mut bytes = vec![0; UPLOAD_STEP_BYTES];
                    let read = file.read_at(&mut bytes, offset)?;
                    bytes.truncate(read);
                    io::Result::Ok((read > 0).then_some((bytes, (file, offset + read as u64))))
                });
            Body::wrap_stream(steps)
        };
        let reply = self
            .send(Method::POST, path, |request| request.body(body()))
            .await?;
        reply
            .json()
            .await
            .map_err(|error| Error::transport(path, &error))
    }
}
