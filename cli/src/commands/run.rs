//! `paceline run`: checks its flags, finds or starts a fleet, and submits one job.

use std::{path::Path, sync::Arc, time::Duration};

use paceline_client::Client;
use paceline_program::{Exit, LogFormat, Logging, misuse, stop_signal};
use paceline_protocol::{Gpus, Resources, ResourcesField, WorkerInfo};
use paceline_scheduler::Scheduler;
use serde_json::Value;
use tracing::Level;

use super::{
    create,
    destination::Destination,
    follow,
    foreground::{ForegroundJob, unused_name},
    local_walk,
};
use crate::{
    connection::{Connection, RETRY_PERIOD},
    job_flags::{Options, Task},
    local_fleet::LocalFleet,
    print::{self, Format},
    short_id,
    temporary::name_the_folder,
};

/// How often to look whether the private worker has joined.
const JOIN_POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub struct RunArgs {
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

impl RunArgs {
    pub async fn run(mut self, connection: &Connection, format: Format) -> anyhow::Result<()> {
        self.fill_in_defaults(format);
        self.check()?;
        if !self.local {
            let client = connection.client()?;
            self.fill_in_from_like(&client).await?;
            return self.run_on(&client, format).await;
        }
        if let Some(fields) = self.walk_that_only_prints(format)? {
            return local_walk::run(fields, self.slots, self.quiet).await;
        }
        let folder = tempfile::Builder::new().prefix("paceline-").tempdir();
        let folder = folder.map_err(|error| name_the_folder(error.kind().into()))?;
        let mut fleet = self.start_private_fleet(folder.path()).await?;
        let access = fleet.access();
        let client =
            Client::direct(&access.url, access.admin_token.clone())?.waiting_out_refusals();
        let run = async {
            self.check_fits_local_worker(&client).await?;
            self.run_on(&client, format).await
        };
        let outcome = tokio::select! {
            outcome = run => outcome,
            error = fleet.worker_error() => Err(error),
        };
        fleet.stop().await;
        outcome
    }

    fn fill_in_defaults(&mut self, format: Format) {
        let destination = &mut self.destination;
        match &mut self.task {
            // An image cannot be printed.
            Task::Mandelbrot(_) if destination.output.is_none() && !format.json => {
                destination.output = Some(unused_name("mandelbrot", ".png"));
            }
            // Without `--table`, these formats mean the listing, which a walk keeps only if it is told to.
            Task::Walk(walk) if destination.table.is_none() => {
                walk.list |= matches!(destination.named_format().as_deref(), Some("csv" | "jsonl"));
            }
            Task::Command(command) if command.transfer => {
                destination.output_dir.get_or_insert(".".into());
            }
            _ => {}
        }
    }

    /// The job's fields, if it is a walk that needs nothing of a scheduler: no job option, listing, file or status.
    fn walk_that_only_prints(&self, format: Format) -> anyhow::Result<Option<Value>> {
        let Task::Walk(walk) = &self.task else {
            return Ok(None);
        };
        let fields = walk.fields()?;
        let only_prints = !format.json
            && fields["list"] == false
            && self.destination == Destination::default()
            && self.options.fields()?.is_empty();
        Ok(only_prints.then_some(fields))
    }

    /// A job that is like a `transfer` job is one too, so its files come back to this folder.
    async fn fill_in_from_like(&mut self, client: &Client) -> anyhow::Result<()> {
        if let Task::Command(command) = &mut self.task
            && let Some(like) = &mut command.like
        {
            *like = short_id::resolve(client, like).await?;
            if client.job_status(like, 0.0).await?.params["transfer"] == true {
                self.destination.output_dir.get_or_insert(".".into());
            }
        }
        Ok(())
    }

    fn check(&self) -> anyhow::Result<()> {
        self.destination.check_writable()?;
        if !self.local && self.slots.is_some() {
            return Err(misuse(
                "--slots is for --local; a fleet's workers have their own",
            ));
        }
        if self.local && self.options.min_workers.is_some_and(|count| count.0 > 1) {
            return Err(misuse(
                "--local has one worker, so --min-workers would wait for ever",
            ));
        }
        if self.local
            && let Task::Walk(walk) = &self.task
        {
            walk.check_roots_exist()?;
        }
        if self.local
            && let Task::Command(command) = &self.task
        {
            command.check_suits_private_fleet()?;
        }
        Ok(())
    }

    /// Refuses resources that the private worker lacks, since no other worker will ever come.
    async fn check_fits_local_worker(&self, client: &Client) -> anyhow::Result<()> {
        let field = self.options.resources.field()?;
        if field.is_null() {
            return Ok(());
        }
        let field: ResourcesField = serde_json::from_value(field)?;
        let alternatives = field.alternatives().map_err(misuse)?;
        let worker = first_worker(client).await?;
        let capacity = Resources {
            cpus: worker.slots,
            memory: worker.memory_bytes.unwrap_or(0),
            gpus: Gpus::whole(worker.gpus.len() as u32),
        };
        if alternatives.iter().any(|needs| needs.fits_in(capacity)) {
            return Ok(());
        }
        Err(misuse(format!(
            "an item needs {}, but --local has one worker, with {capacity}; ask for less, or raise --slots for more cpus",
            print::needs::alternatives(&alternatives)
        )))
    }

    /// Starts a scheduler on a free port and a worker that may do anything. Both keep their files in `folder`.
    async fn start_private_fleet(&self, folder: &Path) -> anyhow::Result<LocalFleet> {
        let logging = Logging {
            log_level: Level::ERROR,
            log_format: LogFormat::Text,
        };
        let scheduler_settings = paceline_scheduler::Settings {
            listen: ([127, 0, 0, 1], 0).into(),
            data_dir: Some(folder.join("scheduler")),
            is_temporary: true,
            ..Default::default()
        };
        let worker_settings = paceline_worker::Settings {
            slots: self.slots,
            cache_dir: Some(folder.join("worker")),
            allow_path: vec!["/".into()],
            allow_commands: true,
            label: self.options.labels.clone(),
            ..Default::default()
        };
        let scheduler = Scheduler::start(scheduler_settings, Arc::new(logging.start())).await?;
        Ok(LocalFleet::start(scheduler, worker_settings))
    }

    /// A signal or an error cancels the job, unless `--job-id` named one that existed before.
    async fn run_on(&self, client: &Client, format: Format) -> anyhow::Result<()> {
        let stop = stop_signal()?;
        let new_job = stop
            .run_until_cancelled(self.task.new_job(&self.options, client))
            .await;
        let mut new_job = new_job.ok_or(Exit::INTERRUPTED)??;
        let open_list = new_job.open_list.take();
        let existed_before = create::job_exists(client, &new_job.body).await;
        let (created, feed) = create::job(client, new_job).await?;
        let id = created.job_id;
        if !self.local && !self.quiet {
            print::note(format_args!("job {id}"));
        }

        let job = ForegroundJob {
            client: &client.retrying_for(RETRY_PERIOD),
            id: &id,
            created_at: created.created_at,
            task: &self.task,
            feed: feed.as_ref(),
            open_list: open_list.as_ref(),
            warnings: Default::default(),
            destination: &self.destination,
            format,
            is_local: self.local,
            is_quiet: self.quiet,
        };
        let error = match stop.run_until_cancelled(job.follow_and_report()).await {
            Some(Ok(status)) => return follow::ensure_finished(&status.job),
            Some(Err(error)) => error,
            None => Exit::INTERRUPTED.into(),
        };
        if !existed_before {
            create::abandon(client, &id).await;
        }
        Err(error)
    }
}

/// Waits until a worker has joined.
async fn first_worker(client: &Client) -> anyhow::Result<WorkerInfo> {
    loop {
        if let Some(worker) = client.list("/api/workers", 1).await?.pop() {
            return Ok(worker);
        }
        tokio::time::sleep(JOIN_POLL_INTERVAL).await;
    }
}
