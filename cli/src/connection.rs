//! Finds the scheduler: from flags, from the environment, or in this machine's data folder.

use std::{path::PathBuf, time::Duration};

use anyhow::Context;
use paceline_client::Client;
use paceline_protocol::decode_text;
use paceline_scheduler::{DataDir, default_data_dir};

use crate::misuse;

/// How long a command that follows a job waits for a scheduler to come back.
pub const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// The scheduler's URL; with failover, all of their URLs, separated by commas
    #[arg(long, global = true, env = "PACELINE_URL", hide_env_values = true)]
    url: Option<String>,
    /// Your token [default: the admin's, from the data folder]
    #[arg(long, global = true, env = "PACELINE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Verify the scheduler by these authorities instead of by the token's fingerprint
    #[arg(
        long,
        global = true,
        value_name = "PEM",
        env = "PACELINE_CA_CERT",
        hide_env_values = true
    )]
    ca_cert: Option<std::ffi::OsString>,
    /// The data folder of this machine's scheduler
    #[arg(
        long,
        global = true,
        value_name = "DIR",
        env = "PACELINE_DATA_DIR",
        hide_env_values = true
    )]
    data_dir: Option<std::ffi::OsString>,
}

impl Connection {
    pub fn client(&self) -> anyhow::Result<Client> {
        let given = |value: &Option<String>| value.clone().filter(|value| !value.is_empty());
        let token = given(&self.token).or_else(|| self.stored(DataDir::ADMIN_TOKEN)).ok_or_else(|| {
            let folder = self.data_dir().map_or_else(|_| "the data folder".into(), |it| it.display().to_string());
            misuse(format!(
                "no scheduler is known: there is no PACELINE_TOKEN, and no admin.token in {folder}. Start one with \
                 `paceline up`, set PACELINE_URL and PACELINE_TOKEN, or use `paceline run --local`"
            ))
        })?;
        let token = token.parse().map_err(misuse).context("the token")?;
        let Some(url) = given(&self.url) else {
            return Ok(Client::direct(
                &self
                    .stored(DataDir::URL)
                    .unwrap_or("https://127.0.0.1:8443".into()),
                token,
            )?);
        };
        let ca_cert = self.ca_cert.as_ref().filter(|path| !path.is_empty());
        Ok(Client::new(&url, token, ca_cert.map(AsRef::as_ref))?)
    }

    pub fn data_dir(&self) -> anyhow::Result<PathBuf> {
        self.data_dir
            .clone()
            .filter(|path| !path.is_empty())
            .map(Into::into)
            .map_or_else(default_data_dir, Ok)
    }

    fn stored(&self, name: &str) -> Option<String> {
        Some(
            decode_text(&std::fs::read(self.data_dir().ok()?.join(name)).ok()?)
                .ok()?
                .trim()
                .into(),
        )
    }
}
