//! Looks up an id that may name either a job or a pipeline.

use anyhow::bail;
use paceline_client::Client;
use paceline_protocol::{Code, JobId, JobStatus, PipelineStatus};

pub enum Found {
    Job(Box<JobStatus>),
    Pipeline(PipelineStatus),
}

/// If a job and a pipeline have the same id, this finds the job.
pub async fn find(client: &Client, id: &JobId) -> anyhow::Result<Found> {
    if let Some(job) = unless_not_found(client.job_status(id, 0.0).await)? {
        return Ok(Found::Job(job.into()));
    }
    let path = format!("/api/pipelines/{id}");
    if let Some(pipeline) = unless_not_found(client.get(&path).await)? {
        return Ok(Found::Pipeline(pipeline));
    }
    bail!("there is no job or pipeline {id}")
}

fn unless_not_found<T>(reply: paceline_client::Result<T>) -> paceline_client::Result<Option<T>> {
    match reply {
        Ok(found) => Ok(Some(found)),
        Err(error) if error.code() == Some(Code::NotFound) => Ok(None),
        Err(error) => Err(error),
    }
}
