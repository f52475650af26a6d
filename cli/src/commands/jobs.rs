//! Listing, showing and steering jobs and pipelines.

use std::{collections::BTreeMap, io};

use anyhow::bail;
use paceline_client::{Client, Error};
use paceline_protocol::{
    Code, JobId, JobStatus, JobSummary, PipelineStatus, PipelineSummary, Status, UserName,
};
use serde_json::Value;

use super::Format;
use crate::print::{self, Table, units};

#[derive(clap::Args)]
pub struct One {
    /// A job's id or a pipeline's
    id: JobId,
}

#[derive(clap::Args)]
pub struct Several {
    /// Ids of jobs or of pipelines
    #[arg(required = true, value_name = "ID")]
    ids: Vec<JobId>,
}

#[derive(clap::Args)]
pub struct Limit {
    /// How many to list
    #[arg(short = 'n', long, value_name = "N", default_value = "50")]
    limit: usize,
}

#[derive(clap::Args)]
pub struct List {
    /// scheduled, deferred, queued, started, paused, finished, failed or canceled
    #[arg(long)]
    status: Option<Status>,
    /// Only this user's
    #[arg(long)]
    user: Option<UserName>,
    #[command(flatten)]
    limit: Limit,
}

pub enum Found {
    Job(Box<JobStatus>),
    Pipeline(PipelineStatus),
}

pub async fn find(client: &Client, id: &JobId) -> anyhow::Result<Found> {
    let is_missing = |error: &Error| error.code() == Some(Code::NotFound);
    match client.job_status(id, 0.0).await {
        Err(error) if is_missing(&error) => match client.get(&format!("/api/pipelines/{id}")).await
        {
            Err(error) if is_missing(&error) => bail!("there is no job or pipeline {id}"),
            found => Ok(Found::Pipeline(found?)),
        },
        found => Ok(Found::Job(found?.into())),
    }
}

impl One {
    pub async fn status(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match find(client, &self.id).await? {
            Found::Job(status) => format.print(&*status, print::status),
            Found::Pipeline(status) => format.print(&status, print_pipeline),
        }
    }
}

impl Several {
    pub async fn steer(self, client: &Client, format: Format, action: &str) -> anyhow::Result<()> {
        for id in &self.ids {
            let reply: Value = match (find(client, id).await?, action) {
                (Found::Job(_), _) => {
                    client
                        .post(&format!("/api/jobs/{id}/{action}"), &())
                        .await?
                }
                (Found::Pipeline(pipeline), "pause" | "resume") => {
                    for job in pipeline.jobs.iter().filter(|job| !job.status.has_ended()) {
                        client.act_on_job(&job.job_id, action).await?;
                    }
                    client.get(&format!("/api/pipelines/{id}")).await?
                }
                (Found::Pipeline(_), _) => {
                    client
                        .post(&format!("/api/pipelines/{id}/{action}"), &())
                        .await?
                }
            };
            format.print(&reply, |reply| {
                print::line(format_args!("{id} {}", print::name(&reply["status"])))
            })?;
        }
        Ok(())
    }

    pub async fn delete(self, client: &Client, _: Format) -> anyhow::Result<()> {
        for id in &self.ids {
            let kind = if let Found::Job(_) = find(client, id).await? {
                "jobs"
            } else {
                "pipelines"
            };
            client.delete(&format!("/api/{kind}/{id}")).await?;
        }
        Ok(())
    }
}

impl List {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let (status, user) = (
            self.status.map_or("", Status::name),
            self.user.as_ref().map_or("", UserName::as_str),
        );
        let jobs: Vec<JobSummary> = client
            .list(
                &format!("/api/jobs?status={status}&user={user}"),
                self.limit.limit,
            )
            .await?;
        format.print(&jobs, |jobs| table(jobs).print())
    }
}

impl Limit {
    pub async fn pipelines(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let pipelines: Vec<PipelineSummary> = client.list("/api/pipelines", self.limit).await?;
        format.print(&pipelines, |pipelines| {
            let rows = pipelines.iter().map(|it| {
                let name = units::or_dash(it.name.as_ref());
                [
                    it.pipeline_id.to_string(),
                    name,
                    it.user.to_string(),
                    it.status.to_string(),
                    counts(&it.counts),
                ]
            });
            Table::new(["PIPELINE", "NAME", "USER", "STATUS", "JOBS"], rows).print()
        })
    }
}

pub fn print_pipeline(status: &PipelineStatus) -> io::Result<()> {
    let PipelineSummary {
        pipeline_id,
        status: state,
        ..
    } = &status.pipeline;
    print::line(format_args!(
        "pipeline {pipeline_id} is {state}: {}\n",
        counts(&status.pipeline.counts)
    ))?;
    table(&status.jobs).print()
}

pub fn counts(counts: &BTreeMap<Status, u64>) -> String {
    let present = counts
        .iter()
        .filter(|(_, count)| **count > 0)
        .map(|(status, count)| format!("{} {status}", units::count(*count)));
    Some(present.collect::<Vec<_>>().join(", "))
        .filter(|text| !text.is_empty())
        .unwrap_or("no jobs".into())
}

fn table(jobs: &[JobSummary]) -> Table {
    let rows = jobs.iter().map(|job| {
        let remark = job.error.as_ref().or(job.waiting_reason.as_ref());
        [
            job.job_id.to_string(),
            units::or_dash(job.name.as_ref()),
            job.user.to_string(),
            job.task_type.clone(),
            job.status.to_string(),
            format!("{:.0}%", job.percent_complete.floor()),
            units::or_dash(job.started_at.map(|_| units::duration(job.elapsed_seconds))),
            remark.map_or_else(String::new, |remark| remark.chars().take(100).collect()),
        ]
    });
    Table::new(
        [
            "JOB", "NAME", "USER", "TYPE", "STATUS", ">DONE", ">TIME", "",
        ],
        rows,
    )
}
