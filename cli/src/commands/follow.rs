//! Shows the progress of a job or a pipeline until it ends.

use anyhow::bail;
use paceline_client::Client;
use paceline_protocol::{JobId, JobStatus, JobSummary, PipelineStatus, Status};

use crate::print::{self, Progress};

pub async fn job(client: &Client, id: &JobId, progress: &Progress) -> anyhow::Result<JobStatus> {
    job_with_check(client, id, progress, |_| Ok(())).await
}

/// `check` sees each state before the last, and ends the wait by returning an error.
pub async fn job_with_check(
    client: &Client,
    id: &JobId,
    progress: &Progress,
    check: impl Fn(&JobSummary) -> anyhow::Result<()>,
) -> anyhow::Result<JobStatus> {
    loop {
        let status = client.job_status(id, progress.interval_seconds()).await?;
        if status.job.status.has_ended() {
            return Ok(status);
        }
        check(&status.job)?;
        progress.show(&status.job);
    }
}

pub async fn pipeline(
    client: &Client,
    id: &JobId,
    progress: &Progress,
) -> anyhow::Result<PipelineStatus> {
    let wait_seconds = progress.interval_seconds().max(1.0);
    let path = format!("/api/pipelines/{id}?wait={wait_seconds}");
    loop {
        let status: PipelineStatus = client.get(&path).await?;
        if status.pipeline.status.has_ended() {
            return Ok(status);
        }
        let percent_sum: f64 = status.jobs.iter().map(|job| job.percent_complete).sum();
        let fraction_done = percent_sum / 100.0 / status.jobs.len() as f64;
        progress.show_text(fraction_done, print::status_counts(&status.pipeline.counts));
    }
}

/// Turns a job that has failed or was canceled into an error.
pub fn ensure_finished(job: &JobSummary) -> anyhow::Result<()> {
    let name = job.name.as_deref().unwrap_or(job.job_id.as_str());
    let cause = match &job.error {
        Some(error) => format!(": {error}"),
        None => String::new(),
    };
    match job.status {
        Status::Finished => Ok(()),
        Status::Canceled => bail!("job {name} was canceled{cause}"),
        _ => bail!("job {name} failed{cause}"),
    }
}
