//! Creates jobs, pipelines and schedules in a way that is safe to repeat.

use std::time::Duration;

use paceline_client::{Client, Result};
use paceline_protocol::{JobCreated, JobId, PipelineCreated, ScheduleInfo};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{connection::RETRY_PERIOD, job_flags::NewJob, sending::Feed};

/// How long an interrupted command tries to cancel its job.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(5);

/// A job whose items are local files is created open. The feed that comes with it must send them.
pub async fn job(client: &Client, mut job: NewJob) -> Result<(JobCreated, Option<Feed>)> {
    if job.item_files.is_some() {
        job.body["open"] = true.into();
    }
    let created: JobCreated = post_with_id(client, "/api/create_job", "job_id", job.body).await?;
    let feed = job
        .item_files
        .map(|files| Feed::new(client, Some(&created.job_id), files));
    Ok((created, feed))
}

/// Whether the body names a job that the scheduler has already.
pub async fn job_exists(client: &Client, body: &Value) -> bool {
    match serde_json::from_value(body["job_id"].clone()) {
        Ok(id) => client.job_status(&id, 0.0).await.is_ok(),
        Err(_) => false,
    }
}

/// Tries briefly to cancel a job that this command has created and cannot see through.
pub async fn abandon(client: &Client, job: &JobId) {
    let _ = tokio::time::timeout(CANCEL_TIMEOUT, client.act_on_job(job, "cancel")).await;
}

pub async fn pipeline(client: &Client, body: Value) -> Result<PipelineCreated> {
    post_with_id(client, "/api/pipelines", "pipeline_id", body).await
}

pub async fn schedule(client: &Client, body: Value) -> Result<ScheduleInfo> {
    post_with_id(client, "/api/schedules", "schedule_id", body).await
}

/// The body gets an id, so that it can be sent again if the scheduler goes away before it has answered.
/// A scheduler that was never reached, or a user's cap, is reported at once.
async fn post_with_id<T: DeserializeOwned>(
    client: &Client,
    path: &str,
    id_field: &str,
    mut body: Value,
) -> Result<T> {
    if body[id_field].is_null() {
        body[id_field] = json!(JobId::random());
    }
    match client.post(path, &body).await {
        Err(error) if error.may_have_acted() => {
            client.retrying_for(RETRY_PERIOD).post(path, &body).await
        }
        answer => answer,
    }
}
