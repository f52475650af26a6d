//! The `scheduler` program: its flags, and its life from the start to a signal.

use std::{process::ExitCode, sync::Arc};

/// The global allocator for a program that runs a scheduler. Under load, the system's allocator would
/// be the largest single cost.
pub use mimalloc::MiMalloc as Allocator;
use paceline_program::{Config, LogControl, Logging, help_with_example, run_program, stop_signal};
use tracing::Level;

use crate::{banner, routes::LogLevel, scheduler::Scheduler, settings::Settings};

/// Serve Paceline's API and page, and hand out chunks to workers
#[derive(clap::Parser)]
#[command(name = "scheduler", version, after_help = help_with_example("scheduler --listen 0.0.0.0:8443"))]
pub struct SchedulerArgs {
    #[command(flatten)]
    settings: Settings,
    /// Print no token at the start, for when the output goes to a log
    #[arg(long)]
    hide_tokens: bool,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    config: Config,
}

pub fn main() -> ExitCode {
    run_program(SchedulerArgs::run)
}

impl SchedulerArgs {
    /// Serves until a signal asks it to stop.
    pub async fn run(self) -> anyhow::Result<()> {
        let stop = stop_signal()?;
        let scheduler = self.start(&[]).await?;
        stop.cancelled().await;
        scheduler.stop().await;
        Ok(())
    }

    pub fn uses_postgres(&self) -> bool {
        self.settings.database.is_some()
    }

    /// Starts the log and the scheduler, and prints how to reach it. The printed workers get these flags.
    pub async fn start(self, worker_flags: &[String]) -> anyhow::Result<Scheduler> {
        let log_control = Arc::new(self.logging.start());
        let scheduler = Scheduler::start(self.settings, log_control).await?;
        banner::print(scheduler.access(), self.hide_tokens, worker_flags);
        Ok(scheduler)
    }
}

impl LogLevel for LogControl {
    fn get(&self) -> Level {
        self.level()
    }

    fn set(&self, level: Level) {
        self.set_level(level);
    }
}
