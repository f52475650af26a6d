//! A file that tells whoever started a worker how far it has come, and how large it is.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use paceline_protocol::Resources;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    #[default]
    Starting,
    Joined,
    /// It has been given a chunk.
    Busy,
    /// It has run an item to its end.
    Worked,
}

/// What the file holds, as JSON.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct WorkerStatus {
    pub progress: Progress,
    pub resources: Resources,
}

/// With no path, it writes nothing.
#[derive(Default)]
pub struct StatusFile {
    path: Option<PathBuf>,
    status: WorkerStatus,
}

impl WorkerStatus {
    /// `None` until the worker has joined, and for the moment in which it writes.
    pub fn read(path: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(path).ok()?).ok()
    }

    fn write(&self, path: &Path) -> io::Result<()> {
        fs::write(path, serde_json::to_string(self)? + "\n")
    }
}

impl StatusFile {
    pub(crate) fn new(path: Option<PathBuf>, resources: Resources) -> Self {
        let status = WorkerStatus {
            progress: Progress::Starting,
            resources,
        };
        Self { path, status }
    }

    pub(crate) fn note(&mut self, progress: Progress) {
        let Some(path) = self
            .path
            .as_ref()
            .filter(|_| progress > self.status.progress)
        else {
            return;
        };
        self.status.progress = progress;
        if let Err(error) = self.status.write(path) {
            tracing::warn!("cannot write --status-file {}: {error}", path.display());
        }
    }
}
