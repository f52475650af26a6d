//! The job that a run's tasks go into.

use std::{ffi::OsString, os::unix::ffi::OsStrExt};

use anyhow::{Context, bail};
use clap::Parser;
use paceline_client::Client;
use paceline_parallel::backend::{RunSettings, SentFile};
use paceline_protocol::{Identity, JobId, MIN_MEMORY_BYTES, WorkerInfo, WorkerState};
use paceline_usercode::files::name_of_path;
use serde_json::{Map, Value, json};

use crate::{
    connection::Connection,
    job_flags::{Options, current_folder, merge},
    sending::files::{self, Source},
};

/// The most that a job's `max_retries` may be.
const MAX_RETRIES: u32 = 1000;

/// Paceline's own options among those of the command line.
#[derive(Parser)]
#[command(name = "paceline parallel")]
pub struct FleetFlags {
    #[command(flatten)]
    pub connection: Connection,
    #[command(flatten)]
    options: Options,
}

impl FleetFlags {
    pub fn of(settings: &RunSettings) -> anyhow::Result<Self> {
        let mut arguments = vec![OsString::from("parallel")];
        for (name, value) in &settings.fleet_options {
            arguments.push(OsString::from_iter([
                format!("--{name}=").into(),
                value.clone(),
            ]));
        }
        Self::try_parse_from(arguments).map_err(|error| {
            let message = error.to_string();
            let first_line = message.lines().next().unwrap_or_default();
            anyhow::anyhow!("{}", first_line.trim_start_matches("error: "))
        })
    }

    /// How many tasks the fleet could run at once. This is the run's first request.
    pub async fn count_slots(&self, client: &Client) -> anyhow::Result<usize> {
        let reached = client.get::<Identity>("/api/whoami").await;
        reached.context(
            "cannot use the scheduler that is configured (--local runs on this machine)",
        )?;
        let workers: Vec<WorkerInfo> = client.list("/api/workers", usize::MAX).await?;
        let is_able = |worker: &&WorkerInfo| {
            let has_labels = self
                .options
                .labels
                .iter()
                .all(|label| worker.labels.contains(label));
            let is_present = matches!(worker.state, WorkerState::Idle | WorkerState::Busy);
            is_present && has_labels && worker.task_types.iter().any(|name| name == "command")
        };
        let slots: usize = workers
            .iter()
            .filter(is_able)
            .map(|worker| worker.slots as usize)
            .sum();
        Ok(slots.max(1))
    }

    /// The body of the open job. Its `--basefile`s are uploaded first.
    pub async fn body(
        &self,
        settings: &RunSettings,
        id: &JobId,
        client: &Client,
    ) -> anyhow::Result<Value> {
        let shell = settings
            .shell
            .to_str()
            .context("the shell's path is not UTF-8")?;
        let command = match &settings.command[..] {
            [] => "{}".into(),
            command => String::from_utf8_lossy(command),
        };
        let starts_per_second = settings
            .delay
            .filter(|delay| !delay.is_zero())
            .map(|delay| 1.0 / delay.as_secs_f64());
        let mut body = json!({
            "task_type": "command",
            "job_id": id,
            "command": command,
            "parallel": {"shell": shell, "live_output": settings.wants_live_output},
            "open": true,
            "keep_going": true,
            "max_retries": (settings.attempts - 1).min(MAX_RETRIES),
            "timeout_seconds": settings.timeout.map(|timeout| timeout.as_secs_f64()),
            "max_starts_per_second": starts_per_second,
            "env": variables(settings)?,
        });
        merge(&mut body, self.options.fields()?);
        if let Some(bytes) = settings.free_memory_bytes {
            if !body["resources"]["memory"].is_null() {
                bail!("--memfree and --memory both say how much memory a task needs; give one");
            }
            body["resources"]["memory"] = bytes.max(MIN_MEMORY_BYTES).into();
        }
        if settings.has_private_folder {
            let sources = settings.base_files.iter().map(|file| {
                Ok(Source {
                    name: name_of(file)?,
                    path: file.path.clone(),
                })
            });
            body["files"] =
                files::gather_sources(client, sources.collect::<anyhow::Result<_>>()?).await?;
            body["transfer"] = true.into();
        } else {
            body["submit_dir"] = json!(current_folder()?);
        }
        Ok(body)
    }
}

/// A file's name in a worker's folder, as the scheduler writes it.
pub fn name_of(file: &SentFile) -> anyhow::Result<Vec<u8>> {
    name_of_path(file.name.as_os_str().as_bytes()).map_err(anyhow::Error::msg)
}

fn variables(settings: &RunSettings) -> anyhow::Result<Map<String, Value>> {
    let mut variables = Map::new();
    for (name, value) in &settings.variables {
        let (Some(text_name), Some(text_value)) = (name.to_str(), value.to_str()) else {
            bail!(
                "the variable {} is not UTF-8, so it cannot go to a worker",
                name.display()
            );
        };
        variables.insert(text_name.into(), text_value.into());
    }
    Ok(variables)
}
