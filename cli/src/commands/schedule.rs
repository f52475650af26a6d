//! `paceline schedule`.

use std::io;

use paceline_client::{Client, Method, escape};
use paceline_program::misuse;
use paceline_protocol::{ScheduleId, ScheduleInfo, SchedulePreview, Time};
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    Format, example,
    submit::{self, Body, Work},
};
use crate::{
    job_flags::merge,
    print::{self, Table, units},
};

#[derive(clap::Args)]
pub struct Schedule {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Run a file's job or pipeline, or a job given by flags, on a schedule
    #[command(after_help = example("schedule add @daily --name audit walk /srv/data"))]
    #[command(subcommand_precedence_over_arg = true)]
    Add {
        /// Five fields, or six with seconds first, or a word such as @daily
        cron: String,
        /// Your own id for the schedule
        #[arg(long, global = true, value_name = "ID")]
        schedule_id: Option<ScheduleId>,
        #[command(flatten)]
        rules: Rules,
        #[command(flatten)]
        work: Box<Work>,
    },
    /// Change a schedule's times, rules or work
    #[command(after_help = example("schedule change ID --cron '30 6 * * *'"))]
    Change {
        /// The schedule's id
        id: ScheduleId,
        /// The new cron line
        #[arg(long, global = true)]
        cron: Option<String>,
        #[command(flatten)]
        rules: Rules,
        #[command(flatten)]
        work: Box<Work>,
    },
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
    Preview {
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
    },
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

impl Schedule {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let changed: ScheduleInfo = match self.action.unwrap_or(Action::List) {
            Action::List => {
                let schedules: Vec<ScheduleInfo> =
                    client.list("/api/schedules", usize::MAX).await?;
                return format.print(&schedules, |schedules| table(schedules));
            }
            Action::Add {
                cron,
                schedule_id,
                rules,
                work,
            } => {
                let mut fields = fields(client, Some(cron), &rules, &work).await?;
                if fields.get("job").or(fields.get("pipeline")).is_none() {
                    return Err(misuse("name a file or a task type after the cron line"));
                }
                fields["schedule_id"] = json!(schedule_id);
                let added: ScheduleInfo =
                    submit::create(client, "/api/schedules", "schedule_id", fields).await?;
                print::note(format_args!(
                    "the first run is at {}",
                    units::or_dash(added.next_run_at.map(units::time))
                ));
                return format.print(&added, |added| print::line(&added.schedule_id));
            }
            Action::Change {
                id,
                cron,
                rules,
                work,
            } => {
                client
                    .call(
                        Method::PATCH,
                        &format!("/api/schedules/{id}"),
                        &fields(client, cron, &rules, &work).await?,
                    )
                    .await?
            }
            Action::Pause(Id { id }) => {
                client
                    .post(&format!("/api/schedules/{id}/pause"), &())
                    .await?
            }
            Action::Resume(Id { id }) => {
                client
                    .post(&format!("/api/schedules/{id}/resume"), &())
                    .await?
            }
            Action::Delete(Id { id }) => {
                return Ok(client.delete(&format!("/api/schedules/{id}")).await?);
            }
            Action::Preview {
                cron,
                timezone,
                after,
                count,
            } => {
                let after = after.map(|time| time.to_string()).unwrap_or_default();
                let query = format!(
                    "cron={}&timezone={}&after={after}&count={count}",
                    escape(&cron),
                    escape(&timezone)
                );
                let preview: SchedulePreview = client
                    .get(&format!("/api/schedules/preview?{query}"))
                    .await?;
                return format.print(&preview, |preview| {
                    preview.times.iter().try_for_each(print::line)
                });
            }
        };
        format.print(&changed, |changed| table(std::slice::from_ref(changed)))
    }
}

async fn fields(
    client: &Client,
    cron: Option<String>,
    rules: &Rules,
    work: &Work,
) -> anyhow::Result<Value> {
    let mut fields = json!({});
    merge(&mut fields, json!(rules));
    merge(&mut fields, json!({"cron": cron}));
    match work.body(client).await? {
        Some(Body::Job(job)) => merge(&mut fields, json!({"name": job["name"], "job": job})),
        Some(Body::Pipeline(pipeline)) => merge(
            &mut fields,
            json!({"name": pipeline["name"], "pipeline": pipeline}),
        ),
        None if work.has_job_flags() => {
            return Err(misuse(
                "a job's flags go with its file or its task type; name that too",
            ));
        }
        None => merge(&mut fields, json!({"name": work.name()})),
    }
    Ok(fields)
}

fn table(schedules: &[ScheduleInfo]) -> io::Result<()> {
    let rows = schedules.iter().map(|it| {
        [
            it.schedule_id.to_string(),
            units::or_dash(it.name.as_ref()),
            it.user.to_string(),
            it.cron.clone(),
            it.timezone.clone(),
            if it.paused {
                "paused".into()
            } else {
                units::or_dash(it.next_run_at.map(units::time))
            },
            it.last_error
                .clone()
                .unwrap_or_else(|| units::or_dash(it.last_run_at.map(units::time))),
        ]
    });
    Table::new(
        [
            "SCHEDULE", "NAME", "USER", "CRON", "ZONE", "NEXT RUN", "LAST RUN",
        ],
        rows,
    )
    .print()
}
