//! `paceline wait`: following a job or a pipeline to its end.

use std::time::Duration;

use anyhow::{anyhow, bail};
use paceline_client::Client;
use paceline_protocol::{JobId, JobStatus, JobSummary, PipelineStatus, Status, parse_seconds};

use super::{Format, jobs};
use crate::{
    connection::RETRY_PERIOD,
    print::{self, Progress},
};

#[derive(clap::Args)]
pub struct Wait {
    /// A job's id or a pipeline's
    pub id: JobId,
    /// Give up after this long; the job goes on
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub timeout: Option<Duration>,
    /// Show no progress
    #[arg(short, long)]
    pub quiet: bool,
}

impl Wait {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let (found, patient) = (
            jobs::find(client, &self.id).await?,
            client.retrying_for(RETRY_PERIOD),
        );
        let wait = async {
            if let jobs::Found::Pipeline(_) = found {
                let status = pipeline(&patient, &self.id, Progress::new(self.quiet)).await?;
                format.print(&status, jobs::print_pipeline)?;
                let cause = status
                    .jobs
                    .iter()
                    .filter(|job| job.status != Status::Finished)
                    .min_by_key(|job| job.status);
                return cause.map_or(Ok(()), verdict);
            }
            let status = job(&patient, &self.id, &Progress::new(self.quiet), |_| Ok(())).await?;
            format.print(&status, |status| {
                print::failures(&status.result);
                if status.result.is_null() {
                    Ok(())
                } else {
                    print::result(&status.job.task_type, &status.result)
                }
            })?;
            verdict(&status.job)
        };
        let timeout = self.timeout.unwrap_or(Duration::MAX);
        tokio::time::timeout(timeout, wait)
            .await
            .map_err(|_| anyhow!("{} has not ended after {timeout:?}", self.id))?
    }
}

/// `check` sees each state on the way, and may give up.
pub async fn job(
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

async fn pipeline(
    client: &Client,
    id: &JobId,
    progress: Progress,
) -> anyhow::Result<PipelineStatus> {
    loop {
        let wait = progress.interval_seconds().max(1.0);
        let status: PipelineStatus = client
            .get(&format!("/api/pipelines/{id}?wait={wait}"))
            .await?;
        if status.pipeline.status.has_ended() {
            return Ok(status);
        }
        let share = status
            .jobs
            .iter()
            .map(|job| job.percent_complete / 100.0)
            .sum::<f64>()
            / status.jobs.len() as f64;
        progress.show_text(share, jobs::counts(&status.pipeline.counts));
    }
}

/// An error, unless the job has finished.
pub fn verdict(job: &JobSummary) -> anyhow::Result<()> {
    let name = job.name.as_deref().unwrap_or(job.job_id.as_str());
    let cause = job
        .error
        .as_ref()
        .map_or_else(String::new, |error| format!(": {}", print::plain(error)));
    match job.status {
        Status::Finished => Ok(()),
        Status::Canceled => bail!("job {name} was canceled{cause}"),
        _ => bail!("job {name} failed{cause}"),
    }
}
