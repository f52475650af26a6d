//! `paceline wait`.

use std::{io, time::Duration};

use anyhow::bail;
use paceline_client::Client;
use paceline_protocol::{JobId, JobStatus, JobSummary, Status, Time, parse_seconds};

use super::{
    failures,
    find::{Found, find},
    follow,
    walk_products::WalkProduct,
};
use crate::{
    connection::RETRY_PERIOD,
    print::{self, Format, Progress},
};

#[derive(clap::Args)]
pub struct WaitArgs {
    /// A job's id or a pipeline's
    pub id: JobId,
    /// Give up after this long; the job goes on
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub timeout: Option<Duration>,
    /// Show no progress
    #[arg(short, long)]
    pub quiet: bool,
}

impl WaitArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        // The first request is not repeated, so that a wrong URL is reported at once.
        let found = find(client, &self.id).await?;
        let client = client.retrying_for(RETRY_PERIOD);
        let wait = async {
            match found {
                Found::Job(status) => self.wait_for_job(&client, &status.job, format).await,
                Found::Pipeline(status) => {
                    let created_at = status.pipeline.created_at;
                    self.wait_for_pipeline(&client, created_at, format).await
                }
            }
        };
        let timeout = self.timeout.unwrap_or(Duration::MAX);
        match tokio::time::timeout(timeout, wait).await {
            Ok(outcome) => outcome,
            Err(_) => bail!("{} has not ended after {timeout:?}", self.id),
        }
    }

    async fn wait_for_job(
        &self,
        client: &Client,
        job: &JobSummary,
        format: Format,
    ) -> anyhow::Result<()> {
        let status = follow::job(client, job, &Progress::new(self.quiet)).await?;
        if !format.json {
            print::Warnings::default().print_new(&status);
            failures::report(client, &status).await;
        }
        format.print(&status, print_ended_job)?;
        follow::ensure_finished(&status.job)?;
        WalkProduct::Listing.ensure_complete(&status)
    }

    async fn wait_for_pipeline(
        &self,
        client: &Client,
        created_at: Time,
        format: Format,
    ) -> anyhow::Result<()> {
        let status =
            follow::pipeline(client, &self.id, created_at, &Progress::new(self.quiet)).await?;
        format.print(&status, print::pipeline_status)?;
        // `Failed` sorts before `Canceled`, and parents come first, so this is the likeliest cause.
        let unfinished = status
            .jobs
            .iter()
            .filter(|job| job.status != Status::Finished);
        match unfinished.min_by_key(|job| job.status) {
            Some(job) => follow::ensure_finished(job),
            None => Ok(()),
        }
    }
}

fn print_ended_job(status: &JobStatus) -> io::Result<()> {
    if status.result.is_null() {
        return Ok(());
    }
    print::result(&status.job.task_type, &status.result)
}
