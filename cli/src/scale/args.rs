//! The flags of `paceline scale`, and the plan that they give.

use std::{env, path::PathBuf, time::Duration};

use anyhow::Context;
use paceline_client::Client;
use paceline_program::{Logging, misuse, shell_join, stop_signal};
use paceline_protocol::{Code, Demand, JoinInfo, Token, parse_duration};

use super::{
    batch_script::BatchScript,
    demand::PoolDemand,
    ledger::{Folder, Ledger},
    plan::Plan,
    sbatch_options::{SbatchOptions, parse_time_limit},
    scaler::Scaler,
    slurm,
};
use crate::{
    print,
    worker_access::{self, WorkerAccess},
};

const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(3600);
const DEFAULT_IDLE_EXIT: Duration = Duration::from_secs(30);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Subcommand)]
pub enum ScaleCommand {
    /// Submit workers to Slurm while more would shorten the work; they leave after 30 idle seconds
    #[command(
        after_help = "Example:\n  paceline scale slurm --max-workers 20 --time-limit 4h --slots 16 --allow-commands -- --partition short"
    )]
    Slurm(SlurmArgs),
}

#[derive(clap::Args)]
pub struct SlurmArgs {
    /// The most allocations, queued or running
    #[arg(long, value_name = "N", default_value = "10", value_parser = clap::value_parser!(u64).range(1..=100_000))]
    max_workers: u64,
    /// The most allocations that wait in Slurm's queue
    #[arg(long, value_name = "N", default_value = "4", value_parser = clap::value_parser!(u64).range(1..))]
    max_queued: u64,
    /// Each allocation's time limit, such as 4h, or as sbatch's --time writes it [default: 1h]
    #[arg(long, value_name = "TIME", value_parser = parse_time_limit)]
    time_limit: Option<Duration>,
    /// Pause after this many failures in a row
    #[arg(long, value_name = "N", default_value = "5", value_parser = clap::value_parser!(u32).range(1..))]
    max_failures: u32,
    /// Print the batch script and how many workers are wanted now, and submit nothing
    #[arg(long)]
    dry_run: bool,
    /// How often to look at the demand and at Slurm's queue
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = parse_duration)]
    interval: Duration,
    /// A name for these workers, to run a second scaler beside the first
    #[arg(
        long,
        value_name = "NAME",
        default_value = "default",
        conflicts_with = "state_dir"
    )]
    pool: String,
    /// A folder that the nodes share, for the record of allocations, their token and their logs [default: under ~/.local/state]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// The `worker` program, as the nodes find it [default: this program]
    #[arg(long, value_name = "PATH")]
    worker_program: Option<String>,
    /// Further arguments for sbatch, such as --partition or --gres
    #[arg(last = true, value_name = "SBATCH_ARGUMENTS")]
    sbatch_arguments: Vec<String>,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten, next_help_heading = "Worker options")]
    worker: paceline_worker::Settings,
    #[command(flatten)]
    access: WorkerAccess,
}

impl ScaleCommand {
    pub async fn run(self) -> anyhow::Result<()> {
        let Self::Slurm(args) = self;
        args.logging.start();
        let options = SbatchOptions::read(&args.sbatch_arguments).map_err(misuse)?;
        args.check(&options)?;
        let client = args.access.client()?;
        let folder = args.folder(&client)?;
        let plan = args.plan(&client, &folder, &options).await?;
        if args.dry_run {
            return show(&client, &plan, &folder).await;
        }

        let stop = stop_signal()?;
        slurm::check_installed().await?;
        let ledger = Ledger::open(folder.clone())?;
        let token = args.token_for_workers(&client, &folder).await?;
        folder.write(
            &folder.token_file(),
            format!("{}\n", token.expose()).as_bytes(),
        )?;
        tracing::info!(
            "keeping up to {} worker(s) on Slurm for {}",
            plan.max_workers,
            args.worker.task_types().join(", ")
        );
        let known = ledger.allocations.len();
        if known > 0 {
            tracing::info!("{known} allocation(s) are known from an earlier run");
        }
        // With the workers' own token, the demand is just what they may run, and it ends if they are shut out.
        Scaler::new(client.with_token(token), plan, ledger)
            .run(&stop)
            .await
    }
}

impl SlurmArgs {
    fn check(&self, options: &SbatchOptions) -> anyhow::Result<()> {
        if options.has_time_limit && self.time_limit.is_some() {
            return Err(misuse("give --time-limit or sbatch's --time, but not both"));
        }
        if self.interval < SHORTEST_INTERVAL {
            return Err(misuse("--interval must be at least 0.1"));
        }
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        if self.pool.is_empty() || !self.pool.chars().all(is_allowed) {
            return Err(misuse("--pool takes letters, digits, - and _"));
        }
        if let (Some(slots), Some(cpus)) = (self.worker.slots, options.cpus)
            && slots != cpus
        {
            tracing::warn!("each worker will run {slots} slot(s) on {cpus} core(s)");
        }
        if self.worker.status_file.is_some() {
            return Err(misuse("the scaler gives each worker its own --status-file"));
        }
        if self.worker.gpus.is_some() {
            return Err(misuse(
                "Slurm chooses the GPUs; ask for them after `--`, as in `-- --gres=gpu:1`",
            ));
        }
        Ok(())
    }

    /// Each installation and pool has its own.
    fn folder(&self, client: &Client) -> anyhow::Result<Folder> {
        if let Some(folder) = &self.state_dir {
            return Folder::new(folder);
        }
        let given = env::var_os("XDG_STATE_HOME").map(PathBuf::from);
        let usual = || Some(env::home_dir()?.join(".local/state"));
        let state = given.filter(|it| it.is_absolute()).or_else(usual);
        let installation = &client.token().fingerprint()[..8];
        let name = format!("paceline/slurm-{installation}-{}", self.pool);
        Folder::new(
            &state
                .context("there is no home folder; give --state-dir")?
                .join(name),
        )
    }

    async fn plan(
        &self,
        client: &Client,
        folder: &Folder,
        options: &SbatchOptions,
    ) -> anyhow::Result<Plan> {
        let mut worker = self.worker.with_absolute_paths()?;
        worker.idle_exit.get_or_insert(DEFAULT_IDLE_EXIT);
        let own_limit = self.time_limit.unwrap_or(DEFAULT_TIME_LIMIT);
        let own_limit = Some(own_limit).filter(|_| !options.has_time_limit);
        // A worker asks Slurm too, but a node may lack the program for that.
        let limits = [own_limit, options.time_limit, worker.leave_after];
        worker.leave_after = limits.into_iter().flatten().min();
        let mut command = self.worker_program()?;
        let info: JoinInfo = client.get("/api/join").await?;
        let urls = self.access.urls(client, &info)?;
        command.push(format!("--scheduler={}", urls.join(",")));
        command.push(format!("--token-file={}", folder.token_file()));
        if let Some(path) = self.access.connection.ca_cert() {
            command.push(format!(
                "--ca-cert={}",
                std::path::absolute(path)?.display()
            ));
        }
        command.extend(worker.to_arguments()?);

        Ok(Plan {
            max_workers: self.max_workers,
            max_queued: self.max_queued,
            max_failures: self.max_failures,
            interval: self.interval,
            demand: PoolDemand::new(&worker, options, self.max_workers)?,
            script: BatchScript {
                time_limit: own_limit,
                cpus: worker.slots.filter(|_| options.cpus.is_none()),
                memory_bytes: worker.memory.filter(|_| !options.sets_memory),
                command,
            },
            sbatch_arguments: self.sbatch_arguments.clone(),
        })
    }

    fn worker_program(&self) -> anyhow::Result<Vec<String>> {
        if let Some(program) = &self.worker_program {
            return Ok(vec![program.clone()]);
        }
        let this_program = env::current_exe()?.into_os_string().into_string();
        let this_program = this_program.map_err(|_| misuse("give --worker-program"))?;
        Ok(vec![this_program, "worker".into()])
    }

    /// The token of an earlier run is kept while it is valid, so that restarts do not pile tokens up.
    async fn token_for_workers(&self, client: &Client, folder: &Folder) -> anyhow::Result<Token> {
        if let Some(stored) = folder.stored_token()
            && !client.has_worker_token().await?
        {
            match client
                .with_token(stored.clone())
                .get::<Demand>("/api/demand")
                .await
            {
                Ok(_) => return Ok(stored),
                Err(error) if error.code() == Some(Code::Unauthorized) => {}
                Err(error) => return Err(error.into()),
            }
        }
        worker_access::token_for_workers(client, &format!("slurm-{}", self.pool), None).await
    }
}

/// The script alone goes to standard output.
async fn show(client: &Client, plan: &Plan, folder: &Folder) -> anyhow::Result<()> {
    let wanted = plan.demand.workers_wanted(client).await?;
    if let Some(notice) = plan.demand.unserved_work(client).await? {
        print::note(notice);
    }
    let name = "RANDOM";
    let script = plan
        .script
        .text(&folder.log_file(name), &folder.status_file(name));
    print::verbatim(&script)?;
    let mut call = vec!["sbatch".into(), "--parsable".into()];
    call.extend(plan.sbatch_arguments.iter().cloned());
    call.push(folder.script_file(name));
    print::note(format_args!(
        "The work could use {wanted} more worker(s) now. Up to {} would be submitted, each with: {}",
        plan.max_workers,
        shell_join(&call)
    ));
    Ok(())
}
