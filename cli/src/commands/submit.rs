//! `paceline submit`: a job from flags, or a job or a pipeline from a file.

use std::time::{Duration, Instant};

use anyhow::Context;
use paceline_client::Client;
use paceline_program::{Exit, misuse, stop_signal};
use paceline_protocol::{JobId, JobSummary, WaitingFor};
use serde::Serialize;

use super::{create, failures, follow, wait::WaitArgs};
use crate::{
    connection::RETRY_PERIOD,
    job_flags::{Body, Work},
    print::{self, Format, Progress},
    sending::Feed,
};

/// How long to wait for the scheduler to read a CSV, and how often to ask.
const READING_TIMEOUT: Duration = Duration::from_secs(10);
const READING_POLL_SECONDS: f64 = 0.05;

#[derive(clap::Args)]
pub struct SubmitArgs {
    /// Wait for it to end, as `paceline wait` does
    #[arg(long, global = true)]
    wait: bool,
    #[command(flatten)]
    work: Work,
}

impl SubmitArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match self.work.body(client).await? {
            Some(Body::Job(mut job)) => {
                let open_list = job.open_list.take();
                let may_have_warnings =
                    job.body["task_type"] == "command" || !job.body["like"].is_null();
                let existed_before =
                    job.item_files.is_some() && create::job_exists(client, &job.body).await;
                let (created, feed) = create::job(client, job).await?;
                let id = created.job_id.clone();
                if let Some(list) = open_list {
                    let added = list
                        .add_to(&client.retrying_for(RETRY_PERIOD), &id, Some(0))
                        .await;
                    added
                        .with_context(|| format!("job {id} is open, but lacks some of the list"))?;
                }
                // `--wait` prints them at the end.
                if may_have_warnings && !self.wait {
                    print_warnings(client, &id).await?;
                }
                let report = self.report(client, format, id.clone(), created);
                let Some(feed) = feed else {
                    return report.await;
                };
                // From here on, a signal no longer ends the process by itself.
                let stop = stop_signal()?;
                let sent = stop.run_until_cancelled(send_items(client, &id, &feed));
                if let Err(error) = sent.await.unwrap_or(Err(Exit::INTERRUPTED.into())) {
                    if !existed_before {
                        create::abandon(client, &id).await;
                    }
                    return Err(error);
                }
                let reported = stop.run_until_cancelled(report).await;
                reported.ok_or(Exit::INTERRUPTED)?
            }
            Some(Body::Pipeline(body)) => {
                let created = create::pipeline(client, body).await?;
                let id = created.pipeline_id.as_str().parse()?;
                self.report(client, format, id, created).await
            }
            None => Err(misuse(
                "name a file or a task type, as in `paceline submit pi --points 1e9`",
            )),
        }
    }

    /// Prints the new id. With `--wait` that goes to standard error, and the result to standard output.
    async fn report(
        &self,
        client: &Client,
        format: Format,
        id: JobId,
        reply: impl Serialize,
    ) -> anyhow::Result<()> {
        if !self.wait {
            return format.print(&reply, |_| print::line(&id));
        }
        print::note(&id);
        let wait = WaitArgs {
            id,
            timeout: None,
            quiet: false,
        };
        wait.run(client, format).await
    }
}

/// Prints what the scheduler says of a new command job. For `columns` that includes what it finds in the file.
async fn print_warnings(client: &Client, job: &JobId) -> anyhow::Result<()> {
    let began = Instant::now();
    let mut wait_seconds = 0.0;
    // The job exists, so its id must be printed even if the scheduler has gone since.
    while let Ok(status) = client.job_status(job, wait_seconds).await {
        let has_columns = status.params["columns"] == true;
        if has_columns && is_being_prepared(&status.job) && began.elapsed() < READING_TIMEOUT {
            wait_seconds = READING_POLL_SECONDS;
            continue;
        }
        print::Warnings::default().print_new(&status);
        if has_columns && status.job.status.has_ended() && status.job.items_total.is_none() {
            follow::ensure_finished(&status.job)?;
        }
        break;
    }
    Ok(())
}

/// A job whose preparation has just failed waits for nothing, for a moment before its status says so.
fn is_being_prepared(job: &JobSummary) -> bool {
    let waits_for_nothing_else = matches!(job.waiting_for, None | Some(WaitingFor::Preparation));
    job.items_total.is_none() && !job.status.has_ended() && waits_for_nothing_else
}

/// Returns when the job has all its items, and so no longer needs this machine.
async fn send_items(client: &Client, job: &JobId, feed: &Feed) -> anyhow::Result<()> {
    let progress = Progress::new(false);
    let sent = tokio::select! {
        sent = feed.send_to(client, job) => sent,
        never = progress.keep_showing(|| (feed.progress.fraction(), feed.progress.text())) => match never {},
    };
    drop(progress);
    if sent.is_err()
        && let Ok(status) = client.job_status(job, 0.0).await
        && status.job.status.has_ended()
    {
        failures::report(client, &status).await;
        follow::ensure_finished(&status.job)?;
    }
    sent?;
    let summary = feed.progress.summary();
    print::note(format_args!(
        "{summary}; to collect the files: paceline output {job} -f --output-dir ."
    ));
    Ok(())
}
