//! The commands that list, show, pause, resume, cancel, retry and delete jobs and pipelines.

use std::io;

use std::collections::HashSet;

use paceline_client::Client;
use paceline_protocol::{JobId, JobSummary, PipelineSummary, Status, UserName};
use serde_json::Value;

use super::find::{Found, find};
use crate::print::{self, Format, Table, units};

#[derive(clap::Args)]
pub struct StatusArgs {
    /// A job's id or a pipeline's
    id: JobId,
}

#[derive(clap::Args)]
pub struct IdArgs {
    /// Ids of jobs or of pipelines
    #[arg(required = true, value_name = "ID")]
    ids: Vec<JobId>,
}

#[derive(clap::Args)]
struct Limit {
    /// How many to list
    #[arg(short = 'n', long, value_name = "N", default_value = "50")]
    limit: usize,
}

#[derive(clap::Args)]
pub struct JobsArgs {
    /// scheduled, deferred, queued, started, paused, finished, failed or canceled
    #[arg(long)]
    status: Option<Status>,
    /// Only this user's
    #[arg(long)]
    user: Option<UserName>,
    #[command(flatten)]
    page: Limit,
}

#[derive(clap::Args)]
pub struct PipelinesArgs {
    #[command(flatten)]
    page: Limit,
}

impl StatusArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match find(client, &self.id).await? {
            Found::Job(status) => format.print(&*status, print::job_status),
            Found::Pipeline(status) => format.print(&status, print::pipeline_status),
        }
    }
}

impl IdArgs {
    /// `action` is `cancel`, `pause`, `resume` or `retry`.
    pub async fn act(self, client: &Client, format: Format, action: &str) -> anyhow::Result<()> {
        for id in &self.ids {
            let found = find(client, id).await?;
            let reply = act_on(client, &found, action).await?;
            let status = reply["status"].as_str().unwrap_or_default();
            format.print(&reply, |_| {
                print::line(format_args!("{} {status}", found.id()))
            })?;
        }
        Ok(())
    }

    pub async fn delete(self, client: &Client, _: Format) -> anyhow::Result<()> {
        // All are looked for first, since each deletion changes what `last` or a part of an id means.
        let mut all_found = Vec::new();
        for id in &self.ids {
            all_found.push((id, find(client, id).await));
        }
        let mut deleted = HashSet::new();
        for (id, found) in all_found {
            let found = found?;
            if !deleted.insert(found.path()) {
                continue;
            }
            client.delete(&found.path()).await?;
            if found.id() != id.as_str() {
                print::note(format_args!("deleted {}", found.id()));
            }
        }
        Ok(())
    }
}

/// Gives the new state of the job or the pipeline.
async fn act_on(client: &Client, found: &Found, action: &str) -> anyhow::Result<Value> {
    // The API pauses and resumes only jobs.
    if let Found::Pipeline(pipeline) = found
        && matches!(action, "pause" | "resume")
    {
        for job in pipeline.jobs.iter().filter(|job| !job.status.has_ended()) {
            client.act_on_job(&job.job_id, action).await?;
        }
        return Ok(client.get(&found.path()).await?);
    }
    Ok(client
        .post(&format!("{}/{action}", found.path()), &())
        .await?)
}

impl JobsArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let status = self.status.map_or("", Status::name);
        let user = self.user.as_ref().map_or("", UserName::as_str);
        let path = format!("/api/jobs?status={status}&user={user}");
        let jobs: Vec<JobSummary> = client.list(&path, self.page.limit).await?;
        format.print(jobs.as_slice(), print::job_table)
    }
}

impl PipelinesArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let pipelines = client.list("/api/pipelines", self.page.limit).await?;
        format.print(pipelines.as_slice(), print_pipelines)
    }
}

fn print_pipelines(pipelines: &[PipelineSummary]) -> io::Result<()> {
    let rows = pipelines.iter().map(|pipeline| {
        [
            pipeline.pipeline_id.to_string(),
            units::or_dash(pipeline.name.as_ref()),
            pipeline.user.to_string(),
            pipeline.status.to_string(),
            print::status_counts(&pipeline.counts),
        ]
    });
    Table::new(["PIPELINE", "NAME", "USER", "STATUS", "JOBS"], rows).print()
}
