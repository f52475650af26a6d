//! The address and the token for workers that are started on other machines.

use std::{path::PathBuf, time::Duration};

use anyhow::Context;
use paceline_client::{Client, base_url, is_loopback};
use paceline_program::misuse;
use paceline_protocol::{Code, CreateWorkerToken, IssuedToken, JoinInfo, Token};
use paceline_worker::read_token;

use crate::{connection::Connection, print};

#[derive(clap::Args)]
pub struct WorkerAccess {
    /// The URL by which the workers reach the scheduler; with failover, all of them [default: yours]
    #[arg(long, value_name = "URL", help_heading = "Worker options")]
    scheduler: Option<String>,
    /// A file with the workers' token, which then serves this command too [default: a new one, if you are the admin]
    #[arg(long, value_name = "FILE", help_heading = "Worker options")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    pub connection: Connection,
}

impl WorkerAccess {
    pub fn client(&self) -> anyhow::Result<Client> {
        let Some(path) = &self.token_file else {
            return self.connection.client();
        };
        let token = read_token(path).with_context(|| format!("--token-file {}", path.display()))?;
        self.connection
            .with(&token, self.scheduler.clone())
            .client()
    }

    /// Without `--scheduler` these are the client's own, unless that works only on this machine and the scheduler
    /// knows a better one.
    pub fn urls(&self, client: &Client, info: &JoinInfo) -> anyhow::Result<Vec<String>> {
        let urls = match (&self.scheduler, &client.urls()[..], &info.public_url) {
            (Some(given), ..) => given.split(',').map(base_url).collect::<Result<_, _>>()?,
            (None, [only], Some(public_url)) if is_loopback(only) => vec![public_url.clone()],
            (None, own, _) => own.to_vec(),
        };
        if urls.iter().all(|url| is_loopback(url)) {
            print::note(format_args!(
                "only this machine can reach {}. For others, start the scheduler with --listen 0.0.0.0:8443, \
                 or give its address with --scheduler",
                urls.join(",")
            ));
        }
        Ok(urls)
    }
}

/// The client's own token if that is a worker's, and otherwise a new one, which only the admin can get.
pub async fn token_for_workers(
    client: &Client,
    name: &str,
    expires_in: Option<Duration>,
) -> anyhow::Result<Token> {
    if client.has_worker_token().await? {
        if expires_in.is_some() {
            return Err(misuse(
                "--expires-in needs the admin's token, to issue a new one",
            ));
        }
        return Ok(client.token().clone());
    }
    let request = CreateWorkerToken {
        name: name.into(),
        users: None,
        expires_in_seconds: expires_in.map(|time| time.as_secs_f64()),
    };
    let issued: IssuedToken = match client.post("/api/tokens", &request).await {
        Err(error) if error.code() == Some(Code::Forbidden) => {
            return Err(misuse(
                "workers need a token of their own. Ask the admin for one (`paceline token add NAME --users \
                 YOU`), and give it with --token-file",
            ));
        }
        outcome => outcome?,
    };
    print::note(format_args!(
        "issued a worker token; `paceline token revoke {}` ends it",
        issued.token_id
    ));
    issued.token.parse().context("the new token")
}
