//! `paceline run`: one job, from its flags to its result.

use std::{path::PathBuf, time::Duration};

use anyhow::bail;
use paceline_client::Client;
use paceline_program::{Exit, LogFormat, Logging, stop_signal};
use paceline_protocol::{JobId, JobStatus, Status, WaitingFor};
use tracing::Level;

use super::{Format, follow, logs::LiveLogs, output::Destination, submit};
use crate::{
    connection::{Connection, RETRY_PERIOD},
    job_flags::{Options, Task, append_result},
    local_fleet::LocalFleet,
    print::{self, Progress},
};

#[derive(clap::Args)]
pub struct Run {
    /// Start a private scheduler and worker for this one job, with everything allowed
    #[arg(long, global = true)]
    local: bool,
    /// With --local, how many chunks run at once [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096))]
    slots: Option<u32>,
    /// Show no progress
    #[arg(short, long, global = true)]
    quiet: bool,
    #[command(flatten)]
    destination: Destination,
    #[command(subcommand)]
    task: Task,
    #[command(flatten)]
    options: Options,
}

impl Run {
    pub async fn run(mut self, connection: &Connection, format: Format) -> anyhow::Result<()> {
        if let (Task::Mandelbrot(_), None, false) =
            (&self.task, &self.destination.output, format.json)
        {
            self.destination.output = Some(unused_name("mandelbrot", ".png"));
        }
        if let (Task::Walk(walk), None) = (&mut self.task, &self.destination.table) {
            walk.list |= matches!(
                self.destination.named_format().as_deref(),
                Some("csv" | "jsonl")
            );
        }
        self.destination.check()?;
        if self.slots.is_some() && !self.local {
            return Err(paceline_program::misuse(
                "--slots is for --local; a fleet's workers have their own",
            ));
        } else if self.local && self.options.min_workers.is_some_and(|count| count.0 > 1) {
            return Err(paceline_program::misuse(
                "--local has one worker, so --min-workers would wait for ever",
            ));
        } else if !self.local {
            return self.run_on(&connection.client()?, format).await;
        }
        if let Task::Walk(walk) = &self.task {
            walk.check_here()?;
        }
        let folder = tempfile::Builder::new().prefix("paceline-").tempdir()?;
        let scheduler = paceline_scheduler::Settings {
            listen: ([127, 0, 0, 1], 0).into(),
            data_dir: Some(folder.path().join("scheduler")),
            ..Default::default()
        };
        let worker = paceline_worker::Settings {
            slots: self.slots,
            cache_dir: Some(folder.path().join("worker")),
            allow_path: vec!["/".into()],
            allow_commands: true,
            label: self.options.labels.clone(),
            ..Default::default()
        };
        let logs = Logging {
            log_level: Level::ERROR,
            log_format: LogFormat::Text,
        }
        .start();
        let mut pair = LocalFleet::start(
            paceline_scheduler::Scheduler::start(scheduler, std::sync::Arc::new(logs)).await?,
            worker,
        );
        let client = Client::direct(&pair.access().url, pair.access().admin_token.clone())?;
        let outcome = tokio::select! {
            outcome = self.run_on(&client, format) => outcome,
            fault = pair.worker_error() => Err(fault),
        };
        pair.stop().await;
        outcome
    }

    /// Whatever stops the command stops the job too, unless the job was there before.
    async fn run_on(&self, client: &Client, format: Format) -> anyhow::Result<()> {
        let stop = stop_signal()?;
        let body = stop
            .run_until_cancelled(self.task.body(&self.options, client))
            .await
            .ok_or(Exit::INTERRUPTED)??;
        let was_there = match serde_json::from_value(body["job_id"].clone()) {
            Ok(id) => client.job_status(&id, 0.0).await.is_ok(),
            Err(_) => false,
        };
        let job = submit::create_job(client, body).await?.job_id;
        if !self.local && !self.quiet {
            print::note(format_args!("job {job}"));
        }
        let patient = client.retrying_for(RETRY_PERIOD);
        match stop
            .run_until_cancelled(self.see_through(&patient, &job, format))
            .await
            .unwrap_or(Err(Exit::INTERRUPTED.into()))
        {
            Ok(status) => follow::verdict(&status.job),
            Err(error) if was_there => Err(error),
            Err(error) => {
                let _ =
                    tokio::time::timeout(Duration::from_secs(5), client.act_on_job(&job, "cancel"))
                        .await;
                Err(error)
            }
        }
    }

    async fn see_through(
        &self,
        client: &Client,
        job: &JobId,
        format: Format,
    ) -> anyhow::Result<JobStatus> {
        if self.wants_product(format) {
            self.destination.check_choice(client, job).await?;
        }
        let status = self.watch(client, job, format).await?;
        self.report(client, &status, format).await?;
        Ok(status)
    }

    fn is_command(&self) -> bool {
        matches!(self.task, Task::Command(_))
    }

    /// Whether the job's output is printed as it comes.
    fn streams(&self, format: Format) -> bool {
        self.is_command()
            && !format.json
            && self.destination.output.is_none()
            && self.destination.can_stream()
    }

    fn wants_product(&self, format: Format) -> bool {
        let is_chosen = self.destination.format.is_some() || self.destination.table.is_some();
        self.destination.output.is_some() || (is_chosen && !format.json)
    }

    async fn watch(
        &self,
        client: &Client,
        job: &JobId,
        format: Format,
    ) -> anyhow::Result<JobStatus> {
        let (is_command, streams) = (self.is_command(), self.streams(format));
        let (progress, mut logs) = (Progress::new(self.quiet), LiveLogs::new(client, job));
        let stream = async {
            if streams {
                self.destination.save(client, job, true, &progress).await
            } else {
                Ok(())
            }
        };
        let wait = follow::job(client, job, &progress, |summary| {
            match &summary.waiting_reason {
                // No other worker will come. The first moments, before this one has joined, do not count.
                Some(reason)
                    if self.local
                        && summary.waiting_for == Some(WaitingFor::Worker)
                        && summary.started_at.is_some() =>
                {
                    bail!("{reason}")
                }
                _ => Ok(()),
            }
        });
        let (status, ()) = tokio::select! {
            ended = async { tokio::try_join!(wait, stream) } => ended?,
            fault = logs.follow(&progress), if is_command => return Err(fault),
        };
        if is_command {
            logs.print_new(&progress).await?;
        }
        Ok(status)
    }

    async fn report(
        &self,
        client: &Client,
        status: &JobStatus,
        format: Format,
    ) -> anyhow::Result<()> {
        let (job, is_command) = (&status.job.job_id, self.is_command());
        let (streams, wants_product) = (self.streams(format), self.wants_product(format));

        let is_finished = status.job.status == Status::Finished;
        if !streams && wants_product && (is_finished || is_command) {
            self.destination
                .save(client, job, false, &Progress::new(true))
                .await?;
        }
        if is_command {
            self.finish_command(client, status, streams || wants_product)
                .await?;
        }
        if let (Task::Complexity(flags), true) = (&self.task, is_finished) {
            flags
                .results_file
                .as_ref()
                .map(|path| append_result(path, status))
                .transpose()?;
        }
        if format.json {
            print::json(status)?;
        } else if !is_command && is_finished && !(wants_product && self.destination.is_stdout()) {
            print::result(&status.job.task_type, &status.result)?;
        }
        if is_finished && !self.quiet {
            let saved = self
                .destination
                .output
                .as_ref()
                .filter(|_| !self.destination.is_stdout());
            let saved =
                saved.map_or_else(String::new, |path| format!("; wrote {}", path.display()));
            let rate = status
                .job
                .items_per_second
                .map_or_else(String::new, |rate| {
                    format!(" at {}/s", print::units::short(rate))
                });
            print::note(format_args!(
                "finished in {}{rate}{saved}",
                print::units::duration(status.job.elapsed_seconds)
            ));
        }
        Ok(())
    }

    /// Sees that nothing that the items gave is lost with a private scheduler.
    async fn finish_command(
        &self,
        client: &Client,
        status: &JobStatus,
        has_output: bool,
    ) -> anyhow::Result<()> {
        let (job, result) = (&status.job.job_id, &status.result);
        let keep = async |format: &str, extension| {
            let path = unused_name(&format!("paceline-{format}"), extension);
            let file = Destination {
                output: Some(path.clone()),
                format: Some(format.into()),
                ..Default::default()
            };
            file.save(client, job, false, &Progress::new(true))
                .await
                .map(|()| path)
        };
        if self.local && print::unlisted_failures(result) > 0 {
            print::first_failures(result);
            print::note(format_args!(
                "all the failures are in {}",
                keep("failures", ".jsonl").await?.display()
            ));
        } else {
            print::failures(result);
        }

        if self.local
            && !has_output
            && result["output"].is_null()
            && result["output_bytes"].as_u64() > Some(0)
        {
            print::note(format_args!(
                "the output is in {}",
                keep("stdout", ".txt").await?.display()
            ));
        }
        let files = super::output::returned_files(status);
        match self
            .destination
            .output_dir
            .clone()
            .or_else(|| self.local.then(|| unused_name("paceline-output", "")))
        {
            _ if files == 0 => {}
            Some(folder) => {
                super::output::extract(client, job, &folder).await?;
                print::note(format_args!(
                    "{files} returned file(s) are in {}",
                    folder.display()
                ));
            }
            None => print::note(format_args!(
                "{files} file(s) came back: paceline output {job} --output-dir DIR"
            )),
        }
        Ok(())
    }
}

/// A name that the person did not choose never replaces anything of theirs.
fn unused_name(stem: &str, extension: &str) -> PathBuf {
    let names = (1..).map(|n| {
        PathBuf::from(if n == 1 {
            format!("{stem}{extension}")
        } else {
            format!("{stem}-{n}{extension}")
        })
    });
    names
        .into_iter()
        .find(|name| name.symlink_metadata().is_err())
        .expect("there are more names than files")
}
