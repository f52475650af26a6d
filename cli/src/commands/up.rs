//! `paceline up`: a scheduler and a worker that run until a signal stops them.

use paceline_program::stop_signal;
use paceline_scheduler::SchedulerArgs;

use crate::{local_fleet::LocalFleet, print};

#[derive(clap::Args)]
pub struct UpArgs {
    #[command(flatten)]
    scheduler: SchedulerArgs,
    #[command(flatten, next_help_heading = "Worker options")]
    worker: paceline_worker::Settings,
}

impl UpArgs {
    pub async fn run(self) -> anyhow::Result<()> {
        let stop = stop_signal()?;
        if self.scheduler.uses_postgres() {
            paceline_workloads::withhold_database_password();
        }
        let permissions = self.worker.permissions().with_absolute_paths()?;
        // A flag that cannot be written as text is no reason not to start.
        let worker_flags = permissions.to_arguments().unwrap_or_else(|error| {
            print::note(format_args!("the printed lines allow nothing: {error}"));
            Vec::new()
        });
        let scheduler = self.scheduler.start(&worker_flags).await?;
        let mut fleet = LocalFleet::start(scheduler, self.worker);
        let worker_error = stop.run_until_cancelled(fleet.worker_error()).await;
        fleet.stop().await;
        match worker_error {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }
}
