//! The programs that keep running: a scheduler, a worker, or the two in one process.

mod banner;

use std::sync::Arc;

use paceline_scheduler::{Access, LogLevel, Scheduler};
use paceline_worker::Connection;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::{
    flags::{self, Config},
    logging::Logging,
    signals::stop_signal,
};

/// Serve Paceline's API and page, and hand out chunks to workers
#[derive(clap::Parser)]
#[command(name = "scheduler", version, after_help = help("scheduler --listen 0.0.0.0:8443"))]
pub struct SchedulerProgram {
    #[command(flatten)]
    settings: paceline_scheduler::Settings,
    /// Print no token at the start, for when the output goes to a log
    #[arg(long)]
    hide_tokens: bool,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    config: Config,
}

/// Run chunks for a Paceline scheduler
#[derive(clap::Parser)]
#[command(name = "worker", version, after_help = help("worker --scheduler https://head:8443 --token-file worker.token"))]
pub struct WorkerProgram {
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    settings: paceline_worker::Settings,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    config: Config,
}

#[derive(clap::Args)]
pub struct Up {
    #[command(flatten)]
    scheduler: SchedulerProgram,
    #[command(flatten, next_help_heading = "Worker options")]
    worker: paceline_worker::Settings,
}

pub fn help(example: &str) -> String {
    format!("{}\n\nExample:\n  {example}", flags::HELP)
}

impl SchedulerProgram {
    pub async fn run(self) -> anyhow::Result<()> {
        let stop = stop_signal()?;
        let scheduler = Scheduler::start(self.settings, self.logging.start()).await?;
        banner::print(scheduler.access(), self.hide_tokens);
        stop.cancelled().await;
        scheduler.stop().await;
        Ok(())
    }
}

impl WorkerProgram {
    pub async fn run(self) -> anyhow::Result<()> {
        self.logging.start();
        paceline_worker::run(self.connection, self.settings, stop_signal()?).await
    }
}

impl Up {
    pub async fn run(self) -> anyhow::Result<()> {
        let (
            SchedulerProgram {
                settings,
                hide_tokens,
                logging,
                ..
            },
            stop,
        ) = (self.scheduler, stop_signal()?);
        let mut pair = Pair::start(settings, self.worker, logging.start()).await?;
        banner::print(pair.access(), hide_tokens);
        let fault = stop.run_until_cancelled(pair.worker_fault()).await;
        pair.stop().await;
        fault.map_or(Ok(()), Err)
    }
}

/// A scheduler and a worker in this process. They talk over HTTPS like any others.
pub struct Pair {
    scheduler: Scheduler,
    worker: Option<JoinHandle<anyhow::Result<()>>>,
    leave: CancellationToken,
}

impl Pair {
    pub async fn start(
        scheduler: paceline_scheduler::Settings,
        worker: paceline_worker::Settings,
        log_level: Arc<dyn LogLevel>,
    ) -> anyhow::Result<Self> {
        let (scheduler, leave) = (
            Scheduler::start(scheduler, log_level).await?,
            CancellationToken::new(),
        );
        let Access {
            url, worker_token, ..
        } = scheduler.access();
        let token = Some(worker_token.expose().into());
        let connection = Connection {
            scheduler: url.clone(),
            token,
            token_file: None,
            ca_cert: None,
            is_direct: true,
        };
        let worker = Some(tokio::spawn(paceline_worker::run(
            connection,
            worker,
            leave.clone(),
        )));
        Ok(Self {
            scheduler,
            worker,
            leave,
        })
    }

    pub fn access(&self) -> &Access {
        self.scheduler.access()
    }

    /// Returns only if the worker fails. One that is drained just leaves.
    pub async fn worker_fault(&mut self) -> anyhow::Error {
        if let Some(worker) = &mut self.worker {
            let outcome = worker.await;
            self.worker = None;
            if let Err(fault) = outcome.map_err(Into::into).flatten() {
                return fault;
            }
        }
        std::future::pending().await
    }

    /// The worker goes first, so that it can hand back its work.
    pub async fn stop(self) {
        self.leave.cancel();
        if let Some(worker) = self.worker {
            let _ = worker.await;
        }
        self.scheduler.stop().await;
    }
}
