//! Shows the progress of a job or a pipeline until it ends.

use anyhow::bail;
use paceline_client::Client;
use paceline_protocol::{JobId, JobStatus, JobSummary, PipelineStatus, Status, Time};

use crate::print::{self, Progress, units};

/// Follows a job that has been read before.
pub async fn job(
    client: &Client,
    job: &JobSummary,
    progress: &Progress,
) -> anyhow::Result<JobStatus> {
    job_with_check(client, &job.job_id, Some(job.created_at), progress, |_| {
        Ok(())
    })
    .await
}

/// `check` sees each state before the last, and ends the wait by returning an error.
pub async fn job_with_check(
    client: &Client,
    id: &JobId,
    created_at: Option<Time>,
    progress: &Progress,
    mut check: impl FnMut(&JobStatus) -> anyhow::Result<()>,
) -> anyhow::Result<JobStatus> {
    loop {
        let status = client.job_status(id, progress.interval_seconds()).await?;
        ensure_same(id, created_at, status.job.created_at)?;
        if status.job.status.has_ended() {
            return Ok(status);
        }
        check(&status)?;
        progress.show(&status.job);
    }
}

/// Shows how much of a job's returned files has come, until `saved` is done.
pub async fn files(
    saved: impl Future<Output = anyhow::Result<()>>,
    status: &JobStatus,
    progress: &Progress,
) -> anyhow::Result<()> {
    let total = status.result["returned_bytes"].as_u64().unwrap_or(0);
    let look = || {
        let received = progress.received.get();
        let total = total.max(received);
        let text = format!(
            "received {} of {}",
            units::bytes(received),
            units::bytes(total)
        );
        (received as f64 / total.max(1) as f64, text)
    };
    tokio::select! {
        saved = saved => saved,
        never = progress.keep_showing(look) => match never {},
    }
}

pub async fn pipeline(
    client: &Client,
    id: &JobId,
    created_at: Time,
    progress: &Progress,
) -> anyhow::Result<PipelineStatus> {
    let wait_seconds = progress.interval_seconds().max(1.0);
    let path = format!("/api/pipelines/{id}?wait={wait_seconds}");
    loop {
        let status: PipelineStatus = client.get(&path).await?;
        ensure_same(id, Some(created_at), status.pipeline.created_at)?;
        if status.pipeline.status.has_ended() {
            return Ok(status);
        }
        let percent_sum: f64 = status.jobs.iter().map(|job| job.percent_complete).sum();
        let fraction_done = percent_sum / 100.0 / status.jobs.len() as f64;
        progress.show_text(fraction_done, print::status_counts(&status.pipeline.counts));
    }
}

/// A restore or a deletion frees an id, and something else may then take it.
fn ensure_same(id: &JobId, expected: Option<Time>, created_at: Time) -> anyhow::Result<()> {
    if expected.is_some_and(|expected| expected != created_at) {
        bail!("{id} is gone, and its id now names a later one");
    }
    Ok(())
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
