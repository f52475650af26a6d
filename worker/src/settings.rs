//! The worker's flags.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, bail};
use etcetera::BaseStrategy;
use paceline_client::Client;
use paceline_protocol::{
    MAX_SLOTS, PROTOCOL_VERSION, RegisterWorker, Token, UserName, decode_text, parse_seconds,
};
use paceline_workload::{AllowedPath, WorkerSettings};

/// How a worker reaches its scheduler.
#[derive(Clone, clap::Args)]
pub struct Connection {
    /// The scheduler's URL; with failover, all of their URLs, separated by commas
    #[arg(long, value_name = "URL")]
    pub scheduler: String,
    /// A worker token, as in the scheduler's worker.token
    #[arg(
        long,
        required_unless_present = "token_file",
        conflicts_with = "token_file"
    )]
    pub token: Option<String>,
    /// A file that holds the token, which keeps it out of the list of processes
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Verify the scheduler by these authorities instead of by the token's fingerprint
    #[arg(long, value_name = "PEM")]
    pub ca_cert: Option<PathBuf>,
    /// Whether the scheduler is in this process, so that no proxy is to be used.
    #[arg(skip)]
    pub is_direct: bool,
}

/// What a worker offers.
#[derive(Clone, Default, clap::Args)]
#[group(id = "worker")]
pub struct Settings {
    /// The worker's name in lists [default: the host's name]
    #[arg(long)]
    pub name: Option<String>,
    /// How many chunks run at once [default: one for each core that this process may use]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_SLOTS)))]
    pub slots: Option<u32>,
    /// Where complexity scores and sent files are kept [default: the user's cache folder]
    #[arg(long, value_name = "DIR")]
    pub cache_dir: Option<PathBuf>,
    /// Let walk jobs read under DIR; NAME=DIR if jobs know it by another path
    #[arg(long, value_name = "DIR")]
    pub allow_path: Vec<PathBuf>,
    /// Run command jobs: every user of the scheduler may then run any program as this worker's account
    #[arg(long)]
    pub allow_commands: bool,
    /// Run Python jobs with this interpreter, which gives users the same power as --allow-commands
    #[arg(long, value_name = "PROGRAM")]
    pub python: Option<PathBuf>,
    /// Call this after each Python item that succeeds
    #[arg(long, value_name = "MODULE:FUNCTION", requires = "python")]
    pub on_success: Vec<String>,
    /// Call this after each Python item that fails
    #[arg(long, value_name = "MODULE:FUNCTION", requires = "python")]
    pub on_failure: Vec<String>,
    /// A label that jobs can ask for
    #[arg(long, value_name = "LABEL", value_delimiter = ',')]
    pub label: Vec<String>,
    /// Serve these users, in turn [default: everyone]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub assigned_users: Vec<UserName>,
    /// Serve these users when the assigned ones have nothing
    #[arg(long, value_name = "C,D", value_delimiter = ',')]
    pub steal_targets: Vec<UserName>,
    /// Leave after this long without work
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub idle_exit: Option<Duration>,
}

impl Connection {
    pub(crate) fn client(&self) -> anyhow::Result<Client> {
        if self.is_direct {
            return Ok(Client::direct(&self.scheduler, self.token()?)?);
        }
        Ok(Client::new(
            &self.scheduler,
            self.token()?,
            self.ca_cert.as_deref(),
        )?)
    }

    fn token(&self) -> anyhow::Result<Token> {
        let Some(path) = &self.token_file else {
            return self
                .token
                .as_deref()
                .unwrap_or_default()
                .parse()
                .context("--token");
        };
        let read = || anyhow::Ok(decode_text(&std::fs::read(path)?)?.parse()?);
        read().with_context(|| format!("--token-file {}", path.display()))
    }
}

impl Settings {
    pub(crate) fn for_runners(
        &self,
        client: &Client,
        connection: &Connection,
    ) -> anyhow::Result<WorkerSettings> {
        let host = || {
            rustix::system::uname()
                .nodename()
                .to_string_lossy()
                .into_owned()
        };
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let cache_dir = match &self.cache_dir {
            Some(folder) => std::path::absolute(folder)?,
            None => etcetera::choose_base_strategy()
                .context("give --cache-dir")?
                .cache_dir()
                .join("paceline"),
        };
        Ok(WorkerSettings {
            name: self.name.clone().unwrap_or_else(host),
            slots: self.slots.map_or_else(cores, |slots| slots as usize),
            cache_dir,
            allow_paths: self
                .allow_path
                .iter()
                .map(|given| allowed_path(given))
                .collect::<Result<_, _>>()?,
            allow_commands: self.allow_commands,
            python: self.python.clone(),
            on_success: self.on_success.clone(),
            on_failure: self.on_failure.clone(),
            scheduler_urls: client.urls().to_vec(),
            ca_cert: connection.ca_cert.clone(),
        })
    }

    pub(crate) fn registration<'a>(
        &self,
        settings: &WorkerSettings,
        task_types: impl Iterator<Item = &'a str>,
    ) -> RegisterWorker {
        RegisterWorker {
            name: settings.name.clone(),
            slots: settings.slots as u32,
            task_types: task_types.map(Into::into).collect(),
            labels: self.label.clone(),
            assigned_users: self.assigned_users.clone(),
            steal_targets: self.steal_targets.clone(),
            paths: settings
                .allow_paths
                .iter()
                .map(|path| path.name.to_string_lossy().into())
                .collect(),
            protocol_version: Some(PROTOCOL_VERSION),
        }
    }
}

fn allowed_path(given: &std::path::Path) -> anyhow::Result<AllowedPath> {
    let mapped = given
        .to_str()
        .and_then(|text| text.split_once('='))
        .filter(|_| !given.exists());
    let (name, local) = mapped.map_or((given, given), |(name, local)| {
        (name.as_ref(), local.as_ref())
    });
    let mut name: PathBuf = std::path::absolute(name)?.components().collect();
    if name
        .components()
        .any(|part| part == std::path::Component::ParentDir)
    {
        let Ok(resolved) = name.canonicalize() else {
            bail!(
                "--allow-path {}: name the folder without `..`",
                given.display()
            );
        };
        name = resolved;
    }
    if !local.exists() {
        tracing::warn!("--allow-path {} does not exist here yet", local.display());
    }
    Ok(AllowedPath {
        name,
        local: std::path::absolute(local)?,
    })
}
