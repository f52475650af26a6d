//! The list of `paceline`'s commands, and the call of the one that was chosen.

use clap::{Args, CommandFactory, Parser, Subcommand};
use paceline_program::help_with_example;
use paceline_scheduler::SchedulerArgs;
use paceline_worker::WorkerArgs;

use super::{
    data, du, help::example, items, jobs, join_line, logs, manual, open_jobs, output, run,
    schedule, submit, tokens, top, up, users, wait, workers, xcom,
};
use crate::{connection::Connection, print::Format, scale::ScaleCommand};

/// Put a fleet of mismatched machines on one big job
#[derive(Parser)]
#[command(
    name = "paceline",
    version,
    after_help = "\
Examples:
  paceline run --local pi --points 1e11     one job on this machine, with no set-up
  paceline up                               a scheduler and a worker that stay

Where a command takes a job, the start or the end of its id will do, and so will `last`.
The exit code is 0 for a job that finished, 1 for a failure and 2 for misuse."
)]
pub struct Paceline {
    #[command(subcommand)]
    command: Command,
}

/// A command that talks to a scheduler.
#[derive(Args)]
#[group(skip)]
struct Remote<A: Args> {
    #[command(flatten)]
    args: A,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten, next_help_heading = "Output")]
    format: Format,
}

#[derive(Subcommand)]
enum Command {
    /// Start a scheduler and a local worker
    #[command(after_help = help_with_example("paceline up --listen 0.0.0.0:8443 --allow-commands"))]
    Up(Box<up::UpArgs>),
    /// Submit a job, show its progress and print its result
    #[command(after_help = example("run --local pi --points 1e11"))]
    Run(Box<Remote<run::RunArgs>>),
    /// Submit a job, or a file that holds a job or a pipeline, and print its id
    #[command(after_help = example("submit pipeline.yaml --wait"))]
    Submit(Box<Remote<submit::SubmitArgs>>),
    /// Run a command line that was written for GNU parallel; `paceline parallel --help` has its options
    #[command(after_help = example("parallel gzip -k ::: *.log"))]
    Parallel,
    /// Show a job or a pipeline
    #[command(after_help = example("status JOB --json"))]
    Status(Remote<jobs::StatusArgs>),
    /// Wait for a job or a pipeline to end, and print its result
    #[command(after_help = example("wait JOB --timeout 600"))]
    Wait(Remote<wait::WaitArgs>),
    /// Save or print a job's product
    #[command(after_help = example("output JOB -o report.xlsx"))]
    Output(Remote<output::OutputArgs>),
    /// Show the totals of any directory of a finished walk, or what grew since an earlier walk
    #[command(after_help = example("du last /srv/data/projects --since JOB"))]
    Du(Remote<du::DuArgs>),
    /// Print the standard error and the errors of a job's items, or follow all that they print
    #[command(after_help = example("logs -f last"))]
    Logs(Remote<logs::LogsArgs>),
    /// List a job's items, each with its exit code, worker, time and memory
    #[command(after_help = example("items last --failed"))]
    Items(Remote<items::ItemsArgs>),
    /// Add items to an open job
    #[command(after_help = example("add JOB a.wav b.wav"))]
    Add(Remote<open_jobs::AddArgs>),
    /// Say that an open job gets no more items
    #[command(after_help = example("close JOB"))]
    Close(Remote<open_jobs::CloseArgs>),
    /// Cancel jobs or pipelines
    #[command(after_help = example("cancel JOB"))]
    Cancel(Remote<jobs::IdArgs>),
    /// Give jobs no more chunks
    #[command(after_help = example("pause JOB"))]
    Pause(Remote<jobs::IdArgs>),
    /// Let paused jobs go on
    #[command(after_help = example("resume JOB"))]
    Resume(Remote<jobs::IdArgs>),
    /// Run what is missing of failed or canceled jobs or pipelines
    #[command(after_help = example("retry JOB"))]
    Retry(Remote<jobs::IdArgs>),
    /// Delete jobs or pipelines, with their output
    #[command(after_help = example("delete JOB"))]
    Delete(Remote<jobs::IdArgs>),
    /// List jobs, newest first
    #[command(after_help = example("jobs --status failed"))]
    Jobs(Remote<jobs::JobsArgs>),
    /// List pipelines, newest first
    #[command(after_help = example("pipelines --limit 5"))]
    Pipelines(Remote<jobs::PipelinesArgs>),
    /// List workers, or drain one
    #[command(after_help = example("workers drain NAME"))]
    Workers(Remote<workers::WorkersArgs>),
    /// Print a line that makes any machine a worker when it is pasted there
    #[command(after_help = example("join-line --allow-commands --expires-in 8h"))]
    JoinLine(Box<join_line::JoinLineArgs>),
    /// Start workers on a cluster while there is work for them
    #[command(subcommand, after_help = example("scale slurm --max-workers 20 --allow-commands -- --partition short"))]
    Scale(Box<ScaleCommand>),
    /// Watch counts, shares and alerts
    #[command(after_help = example("top --once"))]
    Top(Remote<top::TopArgs>),
    /// Run jobs and pipelines on a cron schedule
    #[command(after_help = example("schedule add '0 9 * * mon-fri' report.yaml --timezone Europe/Paris"))]
    Schedule(Box<Remote<schedule::ScheduleArgs>>),
    /// Pass values between jobs by key
    #[command(after_help = example("xcom push rows 1200"))]
    Xcom(Remote<xcom::XcomArgs>),
    /// Manage users
    #[command(after_help = example("user add physics --weight 2"))]
    User(Remote<users::UserArgs>),
    /// Manage tokens
    #[command(after_help = example("token add cluster-b"))]
    Token(Remote<tokens::TokenArgs>),
    /// Copy all data to a new data folder, even while the scheduler runs
    #[command(after_help = example("backup /srv/backups/paceline-monday"))]
    Backup(data::BackupArgs),
    /// Copy a data folder into an empty PostgreSQL database
    #[command(after_help = example("migrate --to postgres://paceline@db/paceline"))]
    Migrate(data::MigrateArgs),
    /// Start a scheduler, as the `scheduler` program does
    Scheduler(Box<SchedulerArgs>),
    /// Start a worker, as the `worker` program does
    Worker(Box<WorkerArgs>),
    /// Write man pages and shell completions for the three programs
    #[command(after_help = example("manual ~/.local/share"))]
    Manual(manual::ManualArgs),
}

/// Runs a command with a client for its scheduler.
macro_rules! remote {
    ($remote:ident . $method:ident ($($argument:expr),*)) => {
        $remote.args.$method(&$remote.connection.client()?, $remote.format, $($argument),*).await
    };
}

impl Paceline {
    pub async fn run(self) -> anyhow::Result<()> {
        match self.command {
            Command::Up(up) => up.run().await,
            Command::Run(it) => it.args.run(&it.connection, it.format).await,
            Command::Submit(it) => remote!(it.run()),
            Command::Parallel => unreachable!("`main` runs it before any flag is parsed"),
            Command::Status(it) => remote!(it.run()),
            Command::Wait(it) => remote!(it.run()),
            Command::Output(it) => remote!(it.run()),
            Command::Du(it) => remote!(it.run()),
            Command::Logs(it) => remote!(it.run()),
            Command::Items(it) => remote!(it.run()),
            Command::Add(it) => remote!(it.run()),
            Command::Close(it) => remote!(it.run()),
            Command::Cancel(it) => remote!(it.act("cancel")),
            Command::Pause(it) => remote!(it.act("pause")),
            Command::Resume(it) => remote!(it.act("resume")),
            Command::Retry(it) => remote!(it.act("retry")),
            Command::Delete(it) => remote!(it.delete()),
            Command::Jobs(it) => remote!(it.run()),
            Command::Pipelines(it) => remote!(it.run()),
            Command::Workers(it) => remote!(it.run()),
            Command::JoinLine(it) => it.run().await,
            Command::Scale(it) => it.run().await,
            Command::Top(it) => remote!(it.run()),
            Command::Schedule(it) => remote!(it.run()),
            Command::Xcom(it) => remote!(it.run()),
            Command::User(it) => remote!(it.run()),
            Command::Token(it) => remote!(it.run()),
            Command::Backup(backup) => backup.run().await,
            Command::Migrate(migrate) => migrate.run().await,
            Command::Scheduler(scheduler) => scheduler.run().await,
            Command::Worker(worker) => worker.run().await,
            Command::Manual(manual) => manual.run(programs()),
        }
    }
}

fn programs() -> [clap::Command; 3] {
    [
        Paceline::command(),
        SchedulerArgs::command(),
        WorkerArgs::command(),
    ]
}

#[test]
fn every_command_is_consistent_and_has_an_example() {
    for program in programs() {
        program.debug_assert();
    }
    let mut pending = Vec::from(programs());
    while let Some(command) = pending.pop() {
        let help = command.get_after_help().cloned().unwrap_or_default();
        let name = command.get_name();
        assert!(
            help.to_string().contains("Example"),
            "{name} has no example"
        );
        pending.extend(command.get_subcommands().cloned());
    }
}
