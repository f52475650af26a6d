//! The folder that holds all of one worker's files for users' code.

use std::{
    fs::{self, File},
    io,
    path::{self, Path, PathBuf},
};

use parking_lot::Mutex;
use tempfile::NamedTempFile;

use crate::folder::{Folder, remove_tree};

/// The file in a root that its worker keeps locked.
const LOCK_FILE: &str = "lock";

/// It touches the disk only when it is first needed, and goes when it is dropped.
pub(crate) struct Root {
    cache_dir: PathBuf,
    made: Mutex<Option<LockedFolder>>,
}

struct LockedFolder {
    folder: Folder,
    /// Tells other workers that the folder is in use.
    _lock: File,
}

impl Root {
    pub fn new(cache_dir: &Path) -> Self {
        Self {
            cache_dir: cache_dir.into(),
            made: Mutex::new(None),
        }
    }

    /// Makes the folder if it is missing, as at first or after the cache folder has been wiped.
    pub fn path(&self) -> io::Result<PathBuf> {
        let mut made = self.made.lock();
        made.take_if(|made| !is_intact(made.folder.path()));
        let made = match &mut *made {
            Some(made) => made,
            missing => missing.insert(LockedFolder::new(&self.cache_dir)?),
        };
        Ok(made.folder.path().into())
    }
}

/// Whether nothing has wiped this root.
pub(crate) fn is_intact(root: &Path) -> bool {
    root.join(LOCK_FILE).exists()
}

impl LockedFolder {
    /// Makes a locked folder, and removes those that killed workers have left beside it.
    fn new(cache_dir: &Path) -> io::Result<Self> {
        let parent = path::absolute(cache_dir.join("running"))?;
        let prefix = machine_prefix();
        let folder = Folder::new(&parent, &prefix)?;
        // The file is locked before it gets its name, so no other worker ever finds it unlocked.
        let lock = NamedTempFile::new_in(folder.path())?;
        // On a file system without locks no other worker can lock it either, so it stays safe.
        let _ = lock.as_file().try_lock();
        let lock = lock.persist(folder.path().join(LOCK_FILE))?;
        remove_abandoned(&parent, &prefix, folder.path());
        Ok(Self {
            folder,
            _lock: lock,
        })
    }
}

/// How the names of this machine's roots begin. Machines may share a cache folder without
/// sharing its locks, so each removes only its own.
fn machine_prefix() -> String {
    let system = rustix::system::uname();
    let host_name = system.nodename().to_string_lossy();
    format!("{}@", host_name.replace('/', "_"))
}

/// Removes the roots of workers that were killed.
fn remove_abandoned(parent: &Path, prefix: &str, own: &Path) {
    let Ok(entries) = fs::read_dir(parent) else {
        return;
    };
    for entry in entries.flatten() {
        let path = entry.path();
        let is_this_machines = entry.file_name().to_string_lossy().starts_with(prefix);
        if is_this_machines && path != own && is_abandoned(&path) {
            let _ = remove_tree(&path);
        }
    }
}

fn is_abandoned(root: &Path) -> bool {
    let lock = File::options().write(true).open(root.join(LOCK_FILE));
    lock.is_ok_and(|lock| lock.try_lock().is_ok())
}
