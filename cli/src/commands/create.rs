//! Creates jobs, pipelines and schedules in a way that is safe to repeat.

use paceline_client::{Client, Result};
use paceline_protocol::{JobCreated, JobId, PipelineCreated, ScheduleInfo};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::connection::RETRY_PERIOD;

pub async fn job(client: &Client, body: Value) -> Result<JobCreated> {
    post_with_id(client, "/api/create_job", "job_id", body).await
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
