//! A worker's settings: what it has, and what it may run.

use std::{
    path::{Component, Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, bail};
use etcetera::BaseStrategy;
use paceline_client::Client;
use paceline_protocol::{
    MAX_SLOTS, PROTOCOL_VERSION, RESOURCES_CAPABILITY, RegisterWorker, SWEEP_CAPABILITY,
    SYNC_CAPABILITY, Size, TRANSFER_CAPABILITY, UserName, check_memory, parse_duration,
};
use paceline_workload::{AllowedPath, WorkerSettings};
use paceline_workloads::RUNNERS;

use crate::{
    cache_dir, connection::Connection, gpu_list::GpuList, hardware::Hardware, slots::Runners,
};

/// What every worker can do. Its runners add more.
const CAPABILITIES: [&str; 4] = [
    SYNC_CAPABILITY,
    RESOURCES_CAPABILITY,
    TRANSFER_CAPABILITY,
    SWEEP_CAPABILITY,
];

/// `build.rs` packs it.
static PYTHON_PACKAGE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/python_package"));

/// What a worker may run, and for whom.
#[derive(Clone, Default, clap::Args)]
#[group(id = "worker")]
pub struct Settings {
    /// The worker's name in lists [default: the host's name]
    #[arg(long)]
    pub name: Option<String>,
    /// How many chunks run at once [default: one for each core that this process may use]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_SLOTS)))]
    pub slots: Option<u32>,
    /// The memory that its items may hold between them, such as 16G [default: what this process may use]
    #[arg(long, value_name = "SIZE", value_parser = parse_memory)]
    pub memory: Option<u64>,
    /// The GPUs that its items may use, by number or UUID, or none [default: CUDA_VISIBLE_DEVICES, or else all]
    #[arg(long, value_name = "0,1")]
    pub gpus: Option<GpuList>,
    /// Where complexity scores, sent files and Python environments are kept [default: the user's cache folder]
    #[arg(long, value_name = "DIR")]
    pub cache_dir: Option<PathBuf>,
    /// The most that its copies of sent files may hold, beside those in use; Python environments get as much again [default: 10G]
    #[arg(long, value_name = "SIZE")]
    pub cache_bytes: Option<Size>,
    /// Let walk jobs read under DIR; NAME=DIR if jobs know it by another path
    #[arg(long, value_name = "DIR")]
    pub allow_path: Vec<PathBuf>,
    /// Run command jobs: every user of the scheduler may then run any program as this worker's account
    #[arg(long)]
    pub allow_commands: bool,
    /// Run Python jobs with this interpreter, which gives users the same power as --allow-commands; repeat it for other versions
    #[arg(long, value_name = "PROGRAM")]
    pub python: Vec<PathBuf>,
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
    /// Leave after this long without work, also if no scheduler answers
    #[arg(long, value_name = "SECONDS", value_parser = parse_duration)]
    pub idle_exit: Option<Duration>,
    /// Be gone after this long, such as 4h, and take no item that would last longer; a Slurm allocation's end counts too
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub leave_after: Option<Duration>,
    /// For someone's desktop: run at low priority, and use fewer slots while other programs need the cores
    #[arg(long)]
    pub polite: bool,
    /// Keep the worker's size in this file, as JSON, and whether it has joined, is busy or has worked
    #[arg(long, value_name = "FILE")]
    pub status_file: Option<PathBuf>,
}

impl Settings {
    /// What the flags say that the worker has, and what is detected in place of the missing ones.
    pub(crate) fn hardware(&self) -> Hardware {
        Hardware::detect(self.slots, self.memory, self.gpus.clone())
    }

    /// The same settings for a worker that starts in another folder.
    pub fn with_absolute_paths(&self) -> anyhow::Result<Self> {
        let mut settings = self.clone();
        for path in settings
            .cache_dir
            .iter_mut()
            .chain(&mut settings.status_file)
        {
            *path = std::path::absolute(&path)?;
        }
        for given in &mut settings.allow_path {
            let AllowedPath { name, local } = parse_allowed_path(given)?;
            *given = name;
            if *given != local {
                given
                    .as_mut_os_string()
                    .extend(["=".as_ref(), local.as_os_str()]);
            }
        }
        // A bare name is looked up in the `PATH`.
        for python in &mut settings.python {
            if python.components().count() > 1 {
                *python = std::path::absolute(&python)?;
            }
        }
        Ok(settings)
    }

    /// The folders that it may read, by the names that jobs use for them.
    pub fn readable_paths(&self) -> anyhow::Result<Vec<String>> {
        let name_of = |given: &PathBuf| Ok(parse_allowed_path(given)?.name.display().to_string());
        self.allow_path.iter().map(name_of).collect()
    }

    pub fn runs_users_code(&self) -> bool {
        self.allow_commands || !self.python.is_empty()
    }

    /// The task types that such a worker runs.
    pub fn task_types(&self) -> Vec<&'static str> {
        let is_allowed = |name: &&str| match *name {
            "command" => self.allow_commands,
            "python" => !self.python.is_empty(),
            "walk" => !self.allow_path.is_empty(),
            _ => true,
        };
        let names = RUNNERS.iter().map(|runner| runner.name);
        names.filter(is_allowed).collect()
    }

    /// The settings that the task types' runners get, with the defaults filled in.
    pub(crate) fn for_runners(
        &self,
        client: &Client,
        connection: &Connection,
        hardware: &Hardware,
    ) -> anyhow::Result<WorkerSettings> {
        let mut cache_dir = match &self.cache_dir {
            Some(folder) => std::path::absolute(folder)?,
            None => default_cache_dir()?,
        };
        if self.runs_users_code() {
            cache_dir = cache_dir::where_programs_run(cache_dir);
        }
        let allow_paths = self.allow_path.iter().map(|given| allowed_path(given));
        Ok(WorkerSettings {
            name: self.name.clone().unwrap_or_else(host_name),
            slots: hardware.slots.value as usize,
            cache_dir,
            cache_bytes: self.cache_bytes.map(|Size(bytes)| bytes),
            allow_paths: allow_paths.collect::<Result<_, _>>()?,
            allow_commands: self.allow_commands,
            pythons: self.python.clone(),
            python_package: PYTHON_PACKAGE,
            on_success: self.on_success.clone(),
            on_failure: self.on_failure.clone(),
            scheduler_urls: client.urls().to_vec(),
            ca_cert: connection.ca_cert.clone(),
        })
    }

    /// What the worker tells the scheduler about itself.
    pub(crate) fn registration(
        &self,
        settings: &WorkerSettings,
        hardware: &Hardware,
        runners: &Runners,
    ) -> RegisterWorker {
        let mut capabilities = Vec::from(CAPABILITIES.map(String::from));
        capabilities.extend(runners.values().flat_map(|runner| runner.capabilities()));
        RegisterWorker {
            name: settings.name.clone(),
            slots: hardware.slots.value,
            memory_bytes: Some(hardware.memory.value.bytes()),
            gpus: hardware.gpus.value.names().to_vec(),
            task_types: runners.keys().map(|&name| name.into()).collect(),
            labels: self.label.clone(),
            assigned_users: self.assigned_users.clone(),
            steal_targets: self.steal_targets.clone(),
            paths: settings
                .allow_paths
                .iter()
                .map(|path| path.name.to_string_lossy().into())
                .collect(),
            capabilities,
            protocol_version: Some(PROTOCOL_VERSION),
        }
    }
}

fn parse_memory(text: &str) -> Result<u64, String> {
    check_memory(text.parse::<Size>()?)
}

fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

fn default_cache_dir() -> anyhow::Result<PathBuf> {
    let user_folders = etcetera::choose_base_strategy().context("give --cache-dir")?;
    Ok(user_folders.cache_dir().join("paceline"))
}

fn allowed_path(given: &Path) -> anyhow::Result<AllowedPath> {
    let path = parse_allowed_path(given)?;
    if !path.local.exists() {
        tracing::warn!(
            "--allow-path {} does not exist here yet",
            path.local.display()
        );
    }
    Ok(path)
}

/// Parses `DIR` or `NAME=DIR`. A folder that exists is taken whole, even if its name has an `=`.
fn parse_allowed_path(given: &Path) -> anyhow::Result<AllowedPath> {
    let mut name = given;
    let mut local = given;
    if !given.exists()
        && let Some((before, after)) = given.to_str().and_then(|text| text.split_once('='))
    {
        name = Path::new(before);
        local = Path::new(after);
    }
    let mut name: PathBuf = std::path::absolute(name)?.components().collect();
    if name.components().any(|part| part == Component::ParentDir) {
        let Ok(resolved) = name.canonicalize() else {
            bail!(
                "--allow-path {}: name the folder without `..`",
                given.display()
            );
        };
        name = resolved;
    }
    Ok(AllowedPath {
        name,
        local: std::path::absolute(local)?,
    })
}
