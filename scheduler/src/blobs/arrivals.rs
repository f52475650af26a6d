//! The staged files that a sender may go on with, each written by one request at a time.

use std::{
    collections::HashMap,
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use paceline_engine::JobKey;
use paceline_protocol::UserName;
use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, OwnedMutexGuard};
use tokio_util::sync::CancellationToken;

use super::staged::StagedFile;

/// By the path of the file. A restart forgets them, but their files can still be resumed.
#[derive(Default)]
pub struct Arrivals(Mutex<HashMap<PathBuf, Arrival>>);

struct Arrival {
    file: Arc<AsyncMutex<StagedFile>>,
    /// Held by one request until it has ended, with all else that it holds.
    request: Arc<AsyncMutex<()>>,
    /// Tells the latest request that another wants the file.
    replaced: CancellationToken,
    owner: UserName,
    job: Option<JobKey>,
}

impl Arrival {
    fn is_idle(&self) -> bool {
        Arc::strong_count(&self.file) == 1
    }
}

/// One request's right to a staged file.
pub struct Turn {
    pub file: OwnedMutexGuard<StagedFile>,
    /// Once this is cancelled, the request should give the file up.
    pub replaced: CancellationToken,
    _request: OwnedMutexGuard<()>,
}

impl Arrivals {
    /// Takes the file over from any earlier request, since that one's connection may be dead.
    pub async fn take_turn(&self, path: PathBuf, owner: &UserName, job: Option<JobKey>) -> Turn {
        let replaced = CancellationToken::new();
        let (request, file) = {
            let mut arrivals = self.0.lock();
            let arrival = arrivals.entry(path.clone()).or_insert_with(|| Arrival {
                file: Arc::new(AsyncMutex::new(StagedFile::new(path))),
                request: Arc::default(),
                replaced: CancellationToken::new(),
                owner: owner.clone(),
                job,
            });
            arrival.replaced.cancel();
            arrival.replaced = replaced.clone();
            arrival.job = job;
            (arrival.request.clone(), arrival.file.clone())
        };
        Turn {
            _request: request.lock_owned().await,
            file: file.lock_owned().await,
            replaced,
        }
    }

    /// Of the owner's files that no request is writing, removes those that do not fit in `room` bytes. It blocks.
    pub fn keep_within(&self, owner: &UserName, mut room: u64) {
        let arrivals = self.0.lock();
        for (path, arrival) in arrivals.iter() {
            if arrival.owner != *owner || !arrival.is_idle() {
                continue;
            }
            let bytes = fs::metadata(path).map_or(0, |metadata| metadata.len());
            match room.checked_sub(bytes) {
                Some(rest) => room = rest,
                None => drop(fs::remove_file(path)),
            }
        }
    }

    /// Removes the files in `folder` that no request is writing, if they have not grown for `longest_pause` or
    /// their job is gone. It blocks.
    pub fn remove_abandoned(
        &self,
        folder: &Path,
        longest_pause: Duration,
        is_job_gone: impl Fn(JobKey) -> bool,
    ) -> io::Result<()> {
        self.0
            .lock()
            .retain(|path, arrival| !arrival.is_idle() || path.exists());
        let entries = match fs::read_dir(folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            entries => entries?,
        };
        for entry in entries {
            let path = entry?.path();
            let written_at = fs::metadata(&path).and_then(|metadata| metadata.modified());
            let pause = written_at.ok().and_then(|time| time.elapsed().ok());
            let job = self.0.lock().get(&path).and_then(|arrival| arrival.job);
            if pause.is_some_and(|pause| pause >= longest_pause) || job.is_some_and(&is_job_gone) {
                // A request that takes its turn after this look finds the file gone, and is tried again.
                if self.0.lock().get(&path).is_none_or(Arrival::is_idle) {
                    let _ = fs::remove_file(&path);
                }
            }
        }
        Ok(())
    }
}
