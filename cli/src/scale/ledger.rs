//! The scaler's folder: its record of what it has submitted, its workers' token, and each allocation's files.
//!
//! Each allocation has a script with a random name. It is recorded before `sbatch` is called, so a job is found
//! again even if the scaler dies before it hears the id. No other job is ever taken for one of these.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, Write},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    time::Instant,
};

use anyhow::{Context, bail};
use paceline_protocol::{Time, Token};
use paceline_worker::{Progress, read_token};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::slurm::SlurmJob;

const RECORD_FILE: &str = "allocations.json";
const LOG_LINES_TO_SHOW: usize = 3;
const FAILED_LOGS_KEPT: usize = 20;
/// The start of the name of a file that is being written.
const PARTIAL_PREFIX: &str = ".partial-";

/// The paths in the folder. They are text, since they go into a script.
#[derive(Clone)]
pub struct Folder(String);

pub struct Ledger {
    pub folder: Folder,
    /// Oldest first.
    pub allocations: Vec<Allocation>,
    /// Keeps a second scaler out.
    _lock: File,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Allocation {
    /// The random name of its files.
    pub name: String,
    /// `None` until Slurm has said that it has the job.
    pub job_id: Option<u64>,
    pub submitted_at: Time,
    /// A hash of the script and the arguments that it was submitted with.
    pub submission_hash: u64,
    /// The backoff's round when it was submitted.
    #[serde(skip)]
    pub round: u64,
    /// As Slurm last listed it.
    #[serde(skip)]
    pub job: Option<SlurmJob>,
    #[serde(skip)]
    pub progress: Progress,
    /// When its state was last logged.
    #[serde(skip)]
    pub reported_at: Option<Instant>,
    /// Whether the scaler has asked Slurm to cancel it.
    #[serde(default)]
    pub is_cancelled: bool,
}

impl Folder {
    pub fn new(path: &Path) -> anyhow::Result<Self> {
        let path: PathBuf = std::path::absolute(path)?.components().collect();
        // An #SBATCH line cannot hold these.
        let is_usable =
            |text: &&str| !text.contains(|c: char| c.is_control() || "\"\\".contains(c));
        match path.to_str().filter(is_usable) {
            Some(text) => Ok(Self(text.into())),
            None => {
                bail!("Slurm cannot be given the folder {path:?}; choose another with --state-dir")
            }
        }
    }

    pub fn token_file(&self) -> String {
        self.file("worker.token")
    }

    pub fn script_file(&self, name: &str) -> String {
        self.file(&format!("{name}.sh"))
    }

    pub fn log_file(&self, name: &str) -> String {
        self.file(&format!("{name}.log"))
    }

    pub fn status_file(&self, name: &str) -> String {
        self.file(&format!("{name}.status"))
    }

    pub fn stored_token(&self) -> Option<Token> {
        read_token(self.token_file().as_ref()).ok()
    }

    /// The file is replaced in one step, and only its owner can read it.
    pub fn write(&self, path: &str, content: &[u8]) -> anyhow::Result<()> {
        let write = || -> io::Result<()> {
            let mut file = NamedTempFile::with_prefix_in(PARTIAL_PREFIX, &self.0)?;
            file.write_all(content)?;
            file.as_file().sync_all()?;
            file.persist(path)?;
            File::open(&self.0)?.sync_all()
        };
        write().with_context(|| format!("cannot write {path}"))
    }

    /// The last lines of an allocation's log, and where the rest is.
    pub fn end_of_log(&self, name: &str) -> String {
        let path = self.log_file(name);
        let Ok(log) = fs::read(&path) else {
            return format!(
                "there is no {path}; if it ran, check that the nodes share that folder"
            );
        };
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<_> = log.lines().collect();
        let last = &lines[lines.len().saturating_sub(LOG_LINES_TO_SHOW)..];
        format!("{path} ends with: {}", last.join(" | "))
    }

    fn file(&self, name: &str) -> String {
        format!("{}/{name}", self.0)
    }
}

impl Ledger {
    /// Takes the folder, with what an earlier scaler has recorded there.
    pub fn open(folder: Folder) -> anyhow::Result<Self> {
        let make = DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder.0);
        let lock = make.and_then(|()| File::create(folder.file("lock")));
        let lock = lock.with_context(|| format!("cannot use {}", folder.0))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(fs::TryLockError::WouldBlock) => bail!(
                "another `paceline scale slurm` is using {}; to run two, give each its own --pool",
                folder.0
            ),
            // Some cluster file systems have no locks.
            Err(fs::TryLockError::Error(error)) => {
                tracing::warn!(
                    "cannot lock {}, so take care to run one scaler: {error}",
                    folder.0
                );
            }
        }
        let path = folder.file(RECORD_FILE);
        let allocations = match fs::read(&path) {
            Ok(bytes) => serde_json::from_slice(&bytes).with_context(|| {
                format!("{path} is damaged; cancel the pool's jobs with scancel, and delete it")
            })?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            Err(error) => return Err(error).context(path),
        };
        Ok(Self {
            folder,
            allocations,
            _lock: lock,
        })
    }

    pub fn save(&self) -> anyhow::Result<()> {
        let record = serde_json::to_vec_pretty(&self.allocations)?;
        self.folder.write(&self.folder.file(RECORD_FILE), &record)
    }

    /// Removes the files of an allocation that is over.
    pub fn clean_up(&self, allocation: &Allocation, keeps_log: bool) {
        let _ = fs::remove_file(self.folder.script_file(&allocation.name));
        let _ = fs::remove_file(self.folder.status_file(&allocation.name));
        if !keeps_log {
            let _ = fs::remove_file(self.folder.log_file(&allocation.name));
        }
        self.remove_leftovers();
    }

    /// Removes the older logs of failed allocations, and what a killed scaler had half written.
    fn remove_leftovers(&self) {
        let mut failed_logs = Vec::new();
        for entry in fs::read_dir(&self.folder.0).into_iter().flatten().flatten() {
            let file_name = entry.file_name().to_string_lossy().into_owned();
            // The folder may be one that holds the user's own logs too.
            let name = file_name
                .strip_suffix(".log")
                .filter(|name| is_allocation_name(name));
            if file_name.starts_with(PARTIAL_PREFIX) {
                let _ = fs::remove_file(entry.path());
            } else if name.is_some_and(|name| self.allocations.iter().all(|it| it.name != name)) {
                let written_at = entry.metadata().and_then(|it| it.modified()).ok();
                failed_logs.push((written_at, entry.path()));
            }
        }
        failed_logs.sort();
        for (_, path) in failed_logs.iter().rev().skip(FAILED_LOGS_KEPT) {
            let _ = fs::remove_file(path);
        }
    }
}

fn is_allocation_name(name: &str) -> bool {
    name.len() == 16 && u64::from_str_radix(name, 16).is_ok()
}

impl Allocation {
    pub fn new(round: u64, submission_hash: u64) -> Self {
        Self {
            name: format!("{:016x}", rand::random::<u64>()),
            job_id: None,
            submitted_at: Time::now(),
            submission_hash,
            round,
            reported_at: None,
            job: None,
            progress: Progress::default(),
            is_cancelled: false,
        }
    }

    /// Both the script and the id must match, since Slurm uses ids again and anyone can submit a script.
    pub fn find_in<'a>(&self, jobs: &'a [SlurmJob]) -> Option<&'a SlurmJob> {
        // Slurm may show the folder by another path.
        let file_name = format!("/{}.sh", self.name);
        let with_script = jobs.iter().filter(|job| job.script.ends_with(&file_name));
        let with_id = with_script.filter(|job| self.job_id.is_none_or(|id| id == job.id));
        with_id.min_by_key(|job| job.id)
    }

    pub fn can_be_cancelled(&self) -> bool {
        self.is_queued() && !self.is_cancelled
    }

    /// One that was submitted since the last look at Slurm counts as queued.
    pub fn is_queued(&self) -> bool {
        self.job_id.is_some() && self.job.as_ref().is_none_or(SlurmJob::is_queued)
    }
}
