//! How a worker finds and reaches its scheduler.

use std::{
    io::{self, BufRead},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use paceline_client::Client;
use paceline_program::{data_dir, misuse};
use paceline_protocol::{Token, decode_text};

/// How often a worker looks for a scheduler on its own machine, until there is one.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// How a worker reaches its scheduler.
#[derive(Clone)]
pub struct Connection {
    /// The URLs of the leader and its standbys, separated by commas.
    pub(crate) urls: String,
    pub(crate) token: Token,
    /// Authorities that verify the scheduler in place of the token's fingerprint.
    pub(crate) ca_cert: Option<PathBuf>,
    /// Whether the scheduler is known to be on this machine, so that no proxy is used.
    is_local: bool,
}

#[derive(clap::Args)]
pub(crate) struct ConnectionArgs {
    /// The scheduler's URL; with failover, all of their URLs, separated by commas [default: this machine's]
    #[arg(long, value_name = "URL")]
    scheduler: Option<String>,
    /// A worker token, as in the scheduler's worker.token; --scheduler needs this or --token-file
    #[arg(long, conflicts_with = "token_file")]
    token: Option<String>,
    /// A file that holds the token, which keeps it out of the list of processes; - is standard input
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Verify --scheduler by these authorities instead of by the token's fingerprint
    #[arg(long, value_name = "PEM")]
    ca_cert: Option<PathBuf>,
    /// Without --scheduler, the data folder of this machine's scheduler [default: the user's data folder]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

impl Connection {
    /// For a scheduler on this machine.
    pub fn local(url: String, token: Token) -> Self {
        Self {
            urls: url,
            token,
            ca_cert: None,
            is_local: true,
        }
    }

    /// For a scheduler that may be anywhere. `urls` are separated by commas.
    pub fn remote(urls: String, token: Token, ca_cert: Option<PathBuf>) -> Self {
        Self {
            urls,
            token,
            ca_cert,
            is_local: false,
        }
    }

    pub(crate) fn client(&self) -> anyhow::Result<Client> {
        let token = self.token.clone();
        if self.is_local {
            Ok(Client::direct(&self.urls, token)?)
        } else {
            Ok(Client::new(&self.urls, token, self.ca_cert.as_deref())?)
        }
    }
}

impl ConnectionArgs {
    /// The data folder's token goes only to the data folder's URL, never to one that a flag names.
    pub async fn resolve(&self, idle_exit: Option<Duration>) -> anyhow::Result<Connection> {
        let token = self.given_token()?;
        let Some(urls) = self.scheduler.clone() else {
            let folder = data_dir::or_default(self.data_dir.clone())?;
            return wait_for_local_scheduler(&folder, token.as_ref(), idle_exit).await;
        };
        let Some(token) = token else {
            return Err(misuse(
                "--scheduler needs --token or --token-file; the token is in that scheduler's worker.token",
            ));
        };
        Ok(Connection::remote(urls, token, self.ca_cert.clone()))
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

/// Reads a file that holds a token. `-` is standard input.
pub fn read_token(path: &Path) -> anyhow::Result<Token> {
    let mut bytes = Vec::new();
    if path == "-" {
        io::stdin().lock().read_until(b'\n', &mut bytes)?;
    } else {
        bytes = std::fs::read(path)?;
    }
    Ok(decode_text(&bytes)?.parse()?)
}

async fn wait_for_local_scheduler(
    folder: &Path,
    given_token: Option<&Token>,
    idle_exit: Option<Duration>,
) -> anyhow::Result<Connection> {
    let began = Instant::now();
    let mut has_logged = false;
    loop {
        if let Some(connection) = find_local_scheduler(folder, given_token).await? {
            return Ok(connection);
        }
        if idle_exit.is_some_and(|limit| began.elapsed() >= limit) {
            bail!(
                "no scheduler runs with its data in {}; for one elsewhere, give --scheduler and --token-file",
                folder.display()
            );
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
