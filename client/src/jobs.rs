//! The routes for jobs and lists.

use bytes::Bytes;
use paceline_protocol::{ItemCount, JobCreated, JobId, JobStatus, Page};
use reqwest::{Method, Response};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{client::Client, download::Download, error::Result, urls::escape};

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

    /// `body` has the `offset`, the `items` and any `files`.
    pub async fn add_items(&self, job: &JobId, body: &Value) -> Result<ItemCount> {
        self.post(&format!("/api/jobs/{job}/items"), body).await
    }

    pub async fn close_job(&self, job: &JobId) -> Result<ItemCount> {
        self.post(&format!("/api/jobs/{job}/close"), &()).await
    }

    /// A job's product, to be read to its true end.
    pub fn download_output(&self, job: &JobId, query: &[(&str, &str)]) -> Download {
        self.download(&format!("/api/jobs/{job}/output"), query)
    }

    /// What a job's items have printed, to be read to its true end.
    pub fn download_logs(&self, job: &JobId, query: &[(&str, &str)]) -> Download {
        self.download(&format!("/api/jobs/{job}/logs"), query)
    }

    fn download(&self, route: &str, query: &[(&str, &str)]) -> Download {
        let pair = |(name, value): &(&str, &str)| format!("{name}={}", escape(value));
        let query: Vec<_> = query.iter().map(pair).collect();
        let path = format!("{route}?{}", query.join("&"));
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
}
