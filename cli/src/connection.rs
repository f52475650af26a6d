//! Finds the scheduler: from flags, from the environment, or in this machine's data folder.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    sync::LazyLock,
    time::Duration,
};

use anyhow::Context;
use paceline_client::{BucketAccess, Client, Transfers};
use paceline_program::{data_dir, misuse};
use paceline_protocol::{JobId, Token};

use crate::print;

/// How long a command that follows a job keeps trying while the scheduler is unreachable.
pub const RETRY_PERIOD: Duration = Duration::from_secs(120);
const DEFAULT_URL: &str = "https://127.0.0.1:8443";

// An empty flag or variable counts as unset. The paths are `OsString`s because clap refuses an empty `PathBuf`.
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
    ca_cert: Option<OsString>,
    /// The data folder of this machine's scheduler
    #[arg(
        long,
        global = true,
        value_name = "DIR",
        env = "PACELINE_DATA_DIR",
        hide_env_values = true
    )]
    data_dir: Option<OsString>,
}

impl Connection {
    pub fn client(&self) -> anyhow::Result<Client> {
        Ok(self.impatient_client()?.waiting_out_refusals())
    }

    /// Whether a flag, a variable or the data folder names a scheduler.
    pub fn is_configured(&self) -> bool {
        let is_given = given_text(&self.url).is_some() || given_text(&self.token).is_some();
        is_given || self.read_stored(data_dir::ADMIN_TOKEN).is_some()
    }

    /// The same with this token, and with these URLs unless it has its own.
    pub fn with(&self, token: &Token, urls: Option<String>) -> Self {
        Self {
            token: Some(token.expose().into()),
            url: given_text(&self.url).map(String::from).or(urls),
            ..self.clone()
        }
    }

    /// The file that verifies the scheduler, if one was given with a URL.
    pub fn ca_cert(&self) -> Option<&Path> {
        given_text(&self.url).and(given_path(&self.ca_cert))
    }

    fn impatient_client(&self) -> anyhow::Result<Client> {
        let token = self.token()?;
        if let Some(urls) = given_text(&self.url) {
            return Ok(Client::new(urls, token, given_path(&self.ca_cert))?);
        }
        let stored_url = self.read_stored(data_dir::URL);
        let url = stored_url.as_deref().unwrap_or(DEFAULT_URL);
        Ok(Client::direct(url, token)?)
    }

    fn token(&self) -> anyhow::Result<Token> {
        let text = match given_text(&self.token) {
            Some(text) => text.to_owned(),
            None => self
                .read_stored(data_dir::ADMIN_TOKEN)
                .ok_or_else(|| self.no_scheduler_error())?,
        };
        text.parse().map_err(misuse).context("the token")
    }

    fn no_scheduler_error(&self) -> anyhow::Error {
        let folder = match self.data_dir() {
            Ok(folder) => folder.display().to_string(),
            Err(_) => "the data folder".into(),
        };
        misuse(format!(
            "no scheduler is known: there is no PACELINE_TOKEN, and no admin.token in {folder}. Start one with \
             `paceline up`, set PACELINE_URL and PACELINE_TOKEN, or use `paceline run --local`"
        ))
    }

    fn data_dir(&self) -> anyhow::Result<PathBuf> {
        data_dir::or_default(given_path(&self.data_dir).map(PathBuf::from))
    }

    /// Reads a file of the data folder. One that this user cannot read counts as missing.
    fn read_stored(&self, name: &str) -> Option<String> {
        let folder = self.data_dir().ok()?;
        data_dir::read_line(&folder, name).ok()?
    }
}

fn given_text(flag: &Option<String>) -> Option<&str> {
    flag.as_deref().filter(|text| !text.is_empty())
}

fn given_path(flag: &Option<OsString>) -> Option<&Path> {
    flag.as_ref().filter(|path| !path.is_empty()).map(Path::new)
}

/// For the files of a job, or of one that does not exist yet. A transfer outlasts a scheduler's restart.
pub fn transfers(client: &Client, job: Option<&JobId>) -> Transfers {
    static BUCKET: LazyLock<BucketAccess> =
        LazyLock::new(|| BucketAccess::new(|it| print::note(it)));
    Transfers::of_user(
        &client.retrying_for(RETRY_PERIOD),
        job.cloned(),
        BUCKET.clone(),
    )
}
