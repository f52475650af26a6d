//! The `worker` program: its flags, and how it finds its scheduler.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use anyhow::Context;
use paceline_program::{
    Config, Logging, data_dir, help_with_example, misuse, run_program, stop_signal,
};
use paceline_protocol::{Token, decode_text};

use crate::settings::{Connection, Settings};

/// How often a worker looks for a scheduler on its own machine, until there is one.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Run chunks for a Paceline scheduler
#[derive(clap::Parser)]
#[command(name = "worker", version, after_help = help_with_example("worker --scheduler https://head:8443 --token-file worker.token"))]
pub struct WorkerArgs {
    #[command(flatten)]
    connection: ConnectionArgs,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    config: Config,
}

#[derive(clap::Args)]
struct ConnectionArgs {
    /// The scheduler's URL; with failover, all of their URLs, separated by commas [default: this machine's]
    #[arg(long, value_name = "URL")]
    scheduler: Option<String>,
    /// A worker token, as in the scheduler's worker.token; --scheduler needs this or --token-file
    #[arg(long, conflicts_with = "token_file")]
    token: Option<String>,
    /// A file that holds the token, which keeps it out of the list of processes
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Verify --scheduler by these authorities instead of by the token's fingerprint
    #[arg(long, value_name = "PEM")]
    ca_cert: Option<PathBuf>,
    /// Without --scheduler, the data folder of this machine's scheduler [default: the user's data folder]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

pub fn main() -> ExitCode {
    paceline_workloads::run_helper_if_asked();
    run_program(WorkerArgs::run)
}

impl WorkerArgs {
    /// Works until a signal asks it to stop, or it leaves for a reason of its own.
    pub async fn run(self) -> anyhow::Result<()> {
        self.logging.start();
        let stop = stop_signal()?;
        let Some(connection) = stop.run_until_cancelled(self.connection.resolve()).await else {
            return Ok(());
        };
        crate::worker::run(connection?, self.settings, stop).await
    }
}

impl ConnectionArgs {
    /// The data folder's token goes only to the data folder's URL, never to one that a flag names.
    async fn resolve(self) -> anyhow::Result<Connection> {
        let token = self.given_token()?;
        let Some(urls) = self.scheduler else {
            let folder = data_dir::or_default(self.data_dir)?;
            return wait_for_local_scheduler(&folder, token.as_ref()).await;
        };
        let Some(token) = token else {
            return Err(misuse(
                "--scheduler needs --token or --token-file; the token is in that scheduler's worker.token",
            ));
        };
        Ok(Connection::remote(urls, token, self.ca_cert))
    }

    fn given_token(&self) -> anyhow::Result<Option<Token>> {
        if let Some(path) = &self.token_file {
            let context = || format!("--token-file {}", path.display());
            return Ok(Some(read_token(path).with_context(context)?));
        }
        match &self.token {
            Some(text) => Ok(Some(text.parse().context("--token")?)),
            None => Ok(None),
        }
    }
}

fn read_token(path: &Path) -> anyhow::Result<Token> {
    let bytes = std::fs::read(path)?;
    Ok(decode_text(&bytes)?.parse()?)
}

async fn wait_for_local_scheduler(
    folder: &Path,
    given_token: Option<&Token>,
) -> anyhow::Result<Connection> {
    let mut has_logged = false;
    loop {
        if let Some(connection) = find_local_scheduler(folder, given_token).await? {
            return Ok(connection);
        }
        if !has_logged {
            tracing::warn!(
                "waiting for a scheduler to start with its data in {}; for one elsewhere, give --scheduler \
                 and --token-file",
                folder.display()
            );
            has_logged = true;
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Gives `None` unless the folder's scheduler is running.
async fn find_local_scheduler(
    folder: &Path,
    given_token: Option<&Token>,
) -> anyhow::Result<Option<Connection>> {
    let Some(url) = data_dir::read_line(folder, data_dir::URL)? else {
        return Ok(None);
    };
    let token = match given_token {
        Some(token) => token.clone(),
        None => {
            let path = folder.join(data_dir::WORKER_TOKEN);
            read_token(&path).with_context(|| format!("cannot read {}", path.display()))?
        }
    };
    // The URL may be left over from a scheduler that has stopped, and the next may have another port.
    let connection = Connection::local(url, token);
    let client = connection.client()?;
    match client.get::<serde::de::IgnoredAny>("/healthz").await {
        Ok(_) => Ok(Some(connection)),
        Err(error) if error.is_transient() => Ok(None),
        Err(error) => Err(error.into()),
    }
}
