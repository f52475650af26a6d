//! The `worker` program: its flags, and its subcommand.

use std::process::ExitCode;

use paceline_program::{Config, Logging, help_with_example, run_program, stop_signal};

use crate::{allocation, connection::ConnectionArgs, service::ServiceCommand, settings::Settings};

/// Run chunks for a Paceline scheduler
#[derive(clap::Parser)]
#[command(name = "worker", version, after_help = help_with_example("worker --scheduler https://head:8443 --token-file worker.token"))]
#[command(
    args_conflicts_with_subcommands = true,
    disable_help_subcommand = true,
    args_override_self = true
)]
pub struct WorkerArgs {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    connection: ConnectionArgs,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    config: Config,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Keep a worker running through reboots, under systemd or launchd
    #[command(
        subcommand,
        after_help = "Example:\n  worker service install --scheduler https://head:8443 --token-file worker.token"
    )]
    Service(Box<ServiceCommand>),
}

pub fn main() -> ExitCode {
    paceline_workloads::run_helper_if_asked();
    run_program(WorkerArgs::run)
}

impl WorkerArgs {
    /// Works until a signal asks it to stop, or it leaves for a reason of its own.
    pub async fn run(mut self) -> anyhow::Result<()> {
        if let Some(Command::Service(service)) = self.command {
            return service.run().await;
        }
        self.logging.start();
        let stop = stop_signal()?;
        let connecting = self.connection.resolve(self.settings.idle_exit);
        let Some(connection) = stop.run_until_cancelled(connecting).await else {
            return Ok(());
        };
        let asking = allocation::time_left(self.settings.leave_after);
        self.settings.leave_after = stop.run_until_cancelled(asking).await.flatten();
        crate::worker::run(connection?, self.settings, stop).await
    }
}
