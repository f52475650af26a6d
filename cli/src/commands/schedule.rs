//! `paceline schedule`: jobs and pipelines that run on a cron schedule.

use std::io;

use paceline_client::{Client, Method, escape};
use paceline_program::misuse;
use paceline_protocol::{ScheduleId, ScheduleInfo, SchedulePreview, Time};
use serde::Serialize;
use serde_json::{Value, json};

use super::{create, help::example};
use crate::{
    job_flags::{Body, Work, merge},
    print::{self, Format, Table, units},
};

#[derive(clap::Args)]
pub struct ScheduleArgs {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Run a file's job or pipeline, or a job given by flags, on a schedule
    #[command(after_help = example("schedule add @daily --name audit walk /srv/data"))]
    #[command(subcommand_precedence_over_arg = true)]
    Add(Box<AddArgs>),
    /// Change a schedule's times, rules or work
    #[command(after_help = example("schedule change ID --cron '30 6 * * *'"))]
    Change(Box<ChangeArgs>),
    /// List schedules
    #[command(after_help = example("schedule list --json"))]
    List,
    /// Make no more runs
    #[command(after_help = example("schedule pause ID"))]
    Pause(Id),
    /// Make runs again
    #[command(after_help = example("schedule resume ID"))]
    Resume(Id),
    /// Delete a schedule; its runs stay
    #[command(after_help = example("schedule delete ID"))]
    Delete(Id),
    /// See when a cron line would fall due
    #[command(after_help = example("schedule preview '30 2 * * *' --timezone America/New_York"))]
    Preview(PreviewArgs),
}

#[derive(clap::Args)]
struct AddArgs {
    /// Five fields, or six with seconds first, or a word such as @daily
    cron: String,
    /// Your own id for the schedule
    #[arg(long, global = true, value_name = "ID")]
    schedule_id: Option<ScheduleId>,
    #[command(flatten)]
    rules: Rules,
    #[command(flatten)]
    work: Work,
}

#[derive(clap::Args)]
struct ChangeArgs {
    /// The schedule's id
    id: ScheduleId,
    /// The new cron line
    #[arg(long, global = true)]
    cron: Option<String>,
    #[command(flatten)]
    rules: Rules,
    #[command(flatten)]
    work: Work,
}

#[derive(clap::Args)]
struct PreviewArgs {
    /// Five fields, or six with seconds first, or a word such as @daily
    cron: String,
    /// An IANA zone
    #[arg(long, default_value = "UTC")]
    timezone: String,
    /// Start from this time [default: now]
    #[arg(long, value_name = "TIME")]
    after: Option<Time>,
    /// How many times to give
    #[arg(long, value_name = "N", default_value = "5")]
    count: u32,
}

#[derive(clap::Args)]
struct Id {
    /// The schedule's id
    id: ScheduleId,
}

#[derive(clap::Args, Serialize)]
struct Rules {
    /// An IANA zone, such as Europe/Paris [default: UTC]
    #[arg(long, global = true)]
    timezone: Option<String>,
    /// What to do about runs that fell due while no scheduler ran [default: once]
    #[arg(long, global = true, value_name = "RULE", value_parser = ["once", "skip", "all"])]
    missed_runs: Option<String>,
    /// What to do when a run falls due before the last has ended [default: skip]
    #[arg(long, global = true, value_name = "RULE", value_parser = ["skip", "allow", "queue"])]
    overlap: Option<String>,
}

impl ScheduleArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match self.action.unwrap_or(Action::List) {
            Action::Add(add) => add.run(client, format).await,
            Action::Change(change) => change.run(client, format).await,
            Action::List => {
                let schedules = client.list("/api/schedules", usize::MAX).await?;
                format.print(schedules.as_slice(), print_schedules)
            }
            Action::Pause(Id { id }) => act(client, format, &id, "pause").await,
            Action::Resume(Id { id }) => act(client, format, &id, "resume").await,
            Action::Delete(Id { id }) => Ok(client.delete(&format!("/api/schedules/{id}")).await?),
            Action::Preview(preview) => preview.run(client, format).await,
        }
    }
}

impl AddArgs {
    async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let mut fields = fields(client, Some(self.cron), &self.rules, &self.work).await?;
        if fields["job"].is_null() && fields["pipeline"].is_null() {
            return Err(misuse("name a file or a task type after the cron line"));
        }
        fields["schedule_id"] = json!(self.schedule_id);
        let added = create::schedule(client, fields).await?;
        let first_run = units::or_dash(added.next_run_at.map(units::time));
        print::note(format_args!("the first run is at {first_run}"));
        format.print(&added, |added| print::line(&added.schedule_id))
    }
}

impl ChangeArgs {
    async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let fields = fields(client, self.cron, &self.rules, &self.work).await?;
        let path = format!("/api/schedules/{}", self.id);
        let changed = client.call(Method::PATCH, &path, &fields).await?;
        format.print(&changed, print_schedule)
    }
}

impl PreviewArgs {
    async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let path = format!(
            "/api/schedules/preview?cron={}&timezone={}&after={}&count={}",
            escape(&self.cron),
            escape(&self.timezone),
            self.after.map(|time| time.to_string()).unwrap_or_default(),
            self.count
        );
        let preview: SchedulePreview = client.get(&path).await?;
        format.print(&preview, |preview| {
            for time in &preview.times {
                print::line(time)?;
            }
            Ok(())
        })
    }
}

/// `action` is `pause` or `resume`.
async fn act(client: &Client, format: Format, id: &ScheduleId, action: &str) -> anyhow::Result<()> {
    let path = format!("/api/schedules/{id}/{action}");
    let changed = client.post(&path, &()).await?;
    format.print(&changed, print_schedule)
}

/// The fields of a schedule that the flags give. A schedule takes the name of its job or pipeline.
async fn fields(
    client: &Client,
    cron: Option<String>,
    rules: &Rules,
    work: &Work,
) -> anyhow::Result<Value> {
    let work_fields = match work.body(client).await? {
        Some(Body::Job(job)) => {
            let job = job.into_whole_body(client).await?;
            json!({"name": job["name"], "job": job})
        }
        Some(Body::Pipeline(pipeline)) => json!({"name": pipeline["name"], "pipeline": pipeline}),
        None if work.has_job_flags()? => {
            return Err(misuse(
                "a job's flags go with its file or its task type; name that too",
            ));
        }
        None => json!({"name": work.name()}),
    };
    let mut fields = json!({});
    merge(&mut fields, rules);
    merge(&mut fields, json!({"cron": cron}));
    merge(&mut fields, work_fields);
    Ok(fields)
}

fn print_schedule(schedule: &ScheduleInfo) -> io::Result<()> {
    print_schedules(std::slice::from_ref(schedule))
}

fn print_schedules(schedules: &[ScheduleInfo]) -> io::Result<()> {
    let headings = [
        "SCHEDULE", "NAME", "USER", "CRON", "ZONE", "NEXT RUN", "LAST RUN",
    ];
    let rows = schedules.iter().map(|schedule| {
        let next_run = if schedule.paused {
            "paused".into()
        } else {
            units::or_dash(schedule.next_run_at.map(units::time))
        };
        let last_run = match &schedule.last_error {
            Some(error) => error.clone(),
            None => units::or_dash(schedule.last_run_at.map(units::time)),
        };
        [
            schedule.schedule_id.to_string(),
            units::or_dash(schedule.name.as_ref()),
            schedule.user.to_string(),
            schedule.cron.clone(),
            schedule.timezone.clone(),
            next_run,
            last_run,
        ]
    });
    Table::new(headings, rows).print()
}
