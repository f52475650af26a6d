//! The virtual environments that a worker builds for jobs' `requirements`, and keeps in its cache.
//!
//! All slots, and all workers with the same cache folder, share them. For each key, that folder has:
//!
//! - `KEY.lock`, which is locked by whoever builds for the key, so that the others wait.
//! - `KEY-RANDOM/`, one build. See [`stored`].
//! - `KEY`, a link to that build. It is made last, so a half-built environment is never found.

mod build;
mod key;
mod stored;
mod sweep;

use std::{
    fs::{self, File, TryLockError},
    io,
    path::PathBuf,
    thread,
    time::{Duration, Instant, SystemTime},
};

use paceline_protocol::{ChunkError, JobId};
use paceline_workload::{ChunkRun, WorkerSettings};
use parking_lot::Mutex;

pub use self::{key::key_of, stored::Environment};
use super::launch::Launch;
use crate::requirements;

const DEFAULT_LIMIT_BYTES: u64 = 10 << 30;
const LOCK_POLL_INTERVAL: Duration = Duration::from_millis(20);
/// For this long after a build has failed, its job's other slots and retries get the same error
/// without another build. Installers repeat failed requests themselves.
const FAILURE_MEMORY: Duration = Duration::from_secs(10);

pub struct Environments {
    folder: PathBuf,
    /// The most that the environments may hold, beside those in use.
    limit_bytes: u64,
    worker_name: String,
    failures: Mutex<Vec<RecentFailure>>,
}

struct RecentFailure {
    key: String,
    job: JobId,
    at: Instant,
    cause: String,
}

impl Environments {
    pub fn new(settings: &WorkerSettings) -> Self {
        let environments = Self {
            folder: settings.cache_dir.join("python/environments"),
            limit_bytes: settings.cache_bytes.unwrap_or(DEFAULT_LIMIT_BYTES),
            worker_name: settings.name.clone(),
            failures: Mutex::default(),
        };
        environments.sweep_in_background();
        environments
    }

    /// The environment that has this key. If the cache lacks it, `installer` installs `lines`.
    pub fn get(
        &self,
        key: &str,
        lines: &[String],
        installer: &Launch,
        run: &ChunkRun,
    ) -> Result<Environment, Box<ChunkError>> {
        if let Some(environment) = Environment::open(&self.folder, key) {
            return Ok(environment);
        }
        let built = self.build_once(key, lines, installer, run);
        built.map_err(|cause| self.explain(&cause).into())
    }

    fn build_once(
        &self,
        key: &str,
        lines: &[String],
        installer: &Launch,
        run: &ChunkRun,
    ) -> Result<Environment, String> {
        let _turn = self
            .wait_for_turn(key, run)
            .map_err(|error| format!("cannot use {}: {error}", self.folder.display()))?;
        if let Some(environment) = Environment::open(&self.folder, key) {
            return Ok(environment);
        }
        if let Some(cause) = self.recent_failure(key, &run.chunk.job_id) {
            return Err(cause);
        }
        let built = build::build(&self.folder, key, lines, installer, run);
        match &built {
            Ok(_) => self.sweep_in_background(),
            Err(_) if run.is_stopped() => {}
            Err(cause) => self.failures.lock().push(RecentFailure {
                key: key.into(),
                job: run.chunk.job_id.clone(),
                at: Instant::now(),
                cause: cause.clone(),
            }),
        }
        built
    }

    /// Returns when nobody else builds for this key. Nobody will until the file is closed.
    fn wait_for_turn(&self, key: &str, run: &ChunkRun) -> io::Result<File> {
        fs::create_dir_all(&self.folder)?;
        let lock = File::create(self.folder.join(format!("{key}.lock")))?;
        // On a file system without locks, several may build at once. Each has a folder of its own.
        while let Err(TryLockError::WouldBlock) = lock.try_lock() {
            if run.is_stopped() {
                return Err(io::Error::other("the chunk was stopped"));
            }
            thread::sleep(LOCK_POLL_INTERVAL);
        }
        Ok(lock)
    }

    fn recent_failure(&self, key: &str, job: &JobId) -> Option<String> {
        let mut failures = self.failures.lock();
        failures.retain(|failure| failure.at.elapsed() < FAILURE_MEMORY);
        let same = failures.iter().find(|it| it.key == key && it.job == *job);
        same.map(|failure| failure.cause.clone())
    }

    /// Another worker may have what this one lacks. If none has, no item of the job can run.
    fn explain(&self, cause: &str) -> ChunkError {
        let message = format!(
            "the job's requirements cannot be installed on the worker {}: {}",
            self.worker_name,
            requirements::without_secrets(cause)
        );
        ChunkError {
            is_exact: true,
            affects_all_items: true,
            ..ChunkError::suspecting_worker(message)
        }
    }

    /// Removing an environment can take seconds, and no job should wait for that.
    fn sweep_in_background(&self) {
        let folder = self.folder.clone();
        let limit_bytes = self.limit_bytes;
        let sweep = move || sweep::sweep(&folder, limit_bytes, SystemTime::now());
        // Without a thread, the next sweep does the work.
        let _ = thread::Builder::new().spawn(sweep);
    }
}
