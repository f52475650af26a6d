//! One build of an environment, on disk. Its folder holds:
//!
//! - `venv/`, the virtual environment.
//! - `record`, with its [`Size`] once it is whole. Each user of the build holds a shared lock on
//!   this file, and its time of change is when the build was last used.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Write},
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    time::SystemTime,
};

use paceline_usercode::remove_tree;
use serde::{Deserialize, Serialize};

pub const RECORD: &str = "record";
const VENV: &str = "venv";
/// Python writes these folders as it imports, and may do without them.
const BYTECODE: &str = "__pycache__";

/// Keeps a build from being removed.
pub struct Environment {
    folder: PathBuf,
    record: File,
}

/// How large an environment was when it had been built.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Size {
    files: u64,
    pub bytes: u64,
}

impl Environment {
    /// Makes an empty build, which nobody else finds until it is published.
    pub fn create(parent: &Path, key: &str) -> io::Result<Self> {
        let folder = tempfile::TempDir::with_prefix_in(format!("{key}-"), parent)?.keep();
        let record = File::create(folder.join(RECORD))?;
        // Where a file system has no locks, nothing is ever found to be unused.
        let _ = record.try_lock_shared();
        Ok(Self { folder, record })
    }

    /// The published build for a key, unless there is none or something has removed files from it.
    pub fn open(parent: &Path, key: &str) -> Option<Self> {
        let link = parent.join(key);
        let name = fs::read_link(&link).ok()?;
        let folder = parent.join(&name);
        let record = open_record(&folder).ok()?;
        // A sweep takes the lock, and removes the link before anything else.
        let is_being_removed = matches!(record.try_lock_shared(), Err(TryLockError::WouldBlock));
        if is_being_removed || fs::read_link(&link).ok()? != name {
            return None;
        }
        let size = Size::read(&folder)?;
        let mut files = 0;
        visit_files(&folder.join(VENV), &mut |_| files += 1).ok()?;
        let environment = (files >= size.files).then(|| Self { folder, record })?;
        environment.note_use();
        Some(environment)
    }

    /// Makes this the build that [`Environment::open`] finds for the key.
    pub fn publish(&mut self, key: &str) -> io::Result<()> {
        let mut size = Size::default();
        visit_files(&self.prefix(), &mut |file| {
            size.files += 1;
            size.bytes += file.metadata().map_or(0, |metadata| metadata.len());
        })?;
        // After a loss of power, a link must not lead to files that never reached the disk.
        // An error may be about any file on that disk, so it is no reason to fail.
        let _ = paceline_system::files::sync_file_system(&self.record);
        self.record.write_all(&serde_json::to_vec(&size)?)?;

        let name = self.folder.file_name().expect("a folder in the cache");
        let new_link = self.folder.join("link");
        symlink(name, &new_link)?;
        fs::rename(new_link, self.folder.with_file_name(key))
    }

    /// Removes a build that was never published.
    pub fn discard(self) {
        // What cannot be removed now is removed by a later sweep.
        let _ = remove_tree(&self.folder);
    }

    /// The virtual environment's folder.
    pub fn prefix(&self) -> PathBuf {
        self.folder.join(VENV)
    }

    pub fn program(&self) -> PathBuf {
        self.prefix().join("bin/python")
    }

    /// Whether it is still there. Something that tidies the cache folder may come by at any time.
    pub fn is_intact(&self) -> bool {
        self.folder.join(RECORD).exists()
    }

    fn note_use(&self) {
        // At worst, the environment is removed sooner and built again.
        let _ = self.record.set_modified(SystemTime::now());
    }
}

impl Drop for Environment {
    fn drop(&mut self) {
        self.note_use();
    }
}

impl Size {
    /// `None` for a build that is not whole.
    pub fn read(build: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(build.join(RECORD)).ok()?).ok()
    }
}

/// It is opened for writing too, since NFS gives an exclusive lock only then.
pub fn open_record(build: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(true).open(build.join(RECORD))
}

/// Visits every file and link in and below a folder, but no bytecode.
fn visit_files(folder: &Path, visit: &mut dyn FnMut(&fs::DirEntry)) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if !entry.file_type()?.is_dir() {
            visit(&entry);
        } else if entry.file_name() != BYTECODE {
            visit_files(&entry.path(), visit)?;
        }
    }
    Ok(())
}
