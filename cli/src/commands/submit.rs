//! `paceline submit`: a job from flags, or a job or a pipeline from a file.

use paceline_client::Client;
use paceline_program::{Exit, misuse, stop_signal};
use paceline_protocol::JobId;
use serde::Serialize;

use super::{create, follow, wait::WaitArgs};
use crate::{
    job_flags::{Body, Work},
    print::{self, Format, Progress},
    sending::Feed,
};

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
            Some(Body::Job(job)) => {
                let existed_before =
                    job.item_files.is_some() && create::job_exists(client, &job.body).await;
                let (created, feed) = create::job(client, job).await?;
                let id = created.job_id.clone();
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
        print::failures(&status.result);
        follow::ensure_finished(&status.job)?;
    }
    sent?;
    let summary = feed.progress.summary();
    print::note(format_args!(
        "{summary}; to collect the files: paceline output {job} -f --output-dir ."
    ));
    Ok(())
}
