//! A file that tells whoever started a worker how far it has come.

use std::{
    fs,
    path::{Path, PathBuf},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    #[default]
    Starting,
    Joined,
    /// It has run an item to its end.
    Worked,
}

/// With no path, it writes nothing.
#[derive(Default)]
pub struct StatusFile {
    path: Option<PathBuf>,
    written: Progress,
}

impl Progress {
    pub fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap_or_default();
        let mut later = [Self::Joined, Self::Worked].into_iter();
        later.find(|it| it.line() == text).unwrap_or_default()
    }

    fn line(self) -> &'static str {
        match self {
            Self::Starting => "",
            Self::Joined => "joined\n",
            Self::Worked => "worked\n",
        }
    }
}

impl StatusFile {
    pub fn new(path: Option<PathBuf>) -> Self {
        Self {
            path,
            written: Progress::Starting,
        }
    }

    pub(crate) fn note(&mut self, progress: Progress) {
        let Some(path) = self.path.as_ref().filter(|_| progress > self.written) else {
            return;
        };
        self.written = progress;
        if let Err(error) = fs::write(path, progress.line()) {
            tracing::warn!("cannot write --status-file {}: {error}", path.display());
        }
    }
}
