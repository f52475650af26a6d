//! Looks up an id that may name either a job or a pipeline.

use anyhow::bail;
use paceline_client::Client;
use paceline_protocol::{Code, JobId, JobStatus, PipelineStatus};

use crate::short_id;

pub enum Found {
    Job(Box<JobStatus>),
    Pipeline(PipelineStatus),
}

/// If a job and a pipeline have the same id, this finds the job. If neither has it, it may be a job's short id.
pub async fn find(client: &Client, id: &JobId) -> anyhow::Result<Found> {
    if let Some(job) = unless_not_found(client.job_status(id, 0.0).await)? {
        return Ok(Found::Job(job.into()));
    }
    let path = format!("/api/pipelines/{id}");
    if let Some(pipeline) = unless_not_found(client.get(&path).await)? {
        return Ok(Found::Pipeline(pipeline));
    }
    match short_id::complete(client, id).await? {
        Some(whole_id) => Ok(Found::Job(client.job_status(&whole_id, 0.0).await?.into())),
        None => bail!("there is no job or pipeline {id}"),
    }
}

impl Found {
    /// Its route in the API.
    pub fn path(&self) -> String {
        match self {
            Self::Job(status) => format!("/api/jobs/{}", status.job.job_id),
            Self::Pipeline(status) => format!("/api/pipelines/{}", status.pipeline.pipeline_id),
        }
    }

    /// Its whole id.
    pub fn id(&self) -> &str {
        match self {
            Self::Job(status) => status.job.job_id.as_str(),
            Self::Pipeline(status) => status.pipeline.pipeline_id.as_str(),
        }
    }
}

fn unless_not_found<T>(reply: paceline_client::Result<T>) -> paceline_client::Result<Option<T>> {
    match reply {
        Ok(found) => Ok(Some(found)),
        Err(error) if error.code() == Some(Code::NotFound) => Ok(None),
        Err(error) => Err(error),
    }
}
