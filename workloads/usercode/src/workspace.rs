//! A worker's disk space for users' code, in which each slot gets a folder for its job.

use std::{
    fs::{self, File},
    io,
    path::{self, Path, PathBuf},
};

use paceline_protocol::ChunkError;
use paceline_workload::{ChunkRun, WorkerSettings};
use parking_lot::Mutex;
use tempfile::NamedTempFile;

use crate::{
    file_cache::FileCache,
    folder::{Folder, remove_tree},
    job_folder::JobFolder,
};

/// The file in a workspace that its worker keeps locked.
const LOCK_FILE: &str = "lock";

/// What the slots of one runner share. It touches the disk only when the first job comes.
pub struct Workspace {
    settings: WorkerSettings,
    files: FileCache,
    root: Mutex<Option<Root>>,
}

/// The folder that holds all of a workspace.
struct Root {
    folder: Folder,
    /// Tells other workers that the folder is in use.
    _lock: File,
}

impl Workspace {
    pub fn new(settings: &WorkerSettings) -> Self {
        Self {
            settings: settings.clone(),
            files: FileCache::default(),
            root: Mutex::new(None),
        }
    }

    /// Sets up a folder for the chunk's job, with the files that have this
    /// [digest](crate::files::StoredFiles). It blocks, and belongs in [`ChunkRun::untimed`].
    pub fn job_folder(
        &self,
        run: &ChunkRun,
        files: Option<&str>,
    ) -> Result<JobFolder, Box<ChunkError>> {
        let root = self.root().map_err(|error| self.explain(&error))?;
        let files = files.map(|digest| self.files.get(digest));
        let mut folder = JobFolder::new(&root, files, run).map_err(|error| self.explain(&error))?;
        self.hand_on(&mut folder, run)?;
        Ok(folder)
    }

    /// Gives a folder, with all that is in it, to the chunk's job. A folder that has served another
    /// job may go only to one of the same user and the same files.
    pub fn hand_on(&self, folder: &mut JobFolder, run: &ChunkRun) -> Result<(), Box<ChunkError>> {
        let assigned = folder.assign(run, &self.settings);
        assigned.map_err(|error| self.explain(&error))
    }

    fn explain(&self, error: &io::Error) -> Box<ChunkError> {
        let cache_dir = self.settings.cache_dir.display();
        let message = format!("cannot set up the job's folder in {cache_dir}: {error}");
        ChunkError::worker(message).into()
    }

    /// The path of the workspace's folder, which the first call makes.
    fn root(&self) -> io::Result<PathBuf> {
        let mut root = self.root.lock();
        let root = match &mut *root {
            Some(root) => root,
            missing => missing.insert(Root::new(&self.settings.cache_dir)?),
        };
        Ok(root.folder.path().into())
    }
}

impl Root {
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

/// How the names of this machine's workspaces begin. Machines may share a cache folder without
/// sharing its locks, so each removes only its own.
fn machine_prefix() -> String {
    let system = rustix::system::uname();
    let host_name = system.nodename().to_string_lossy();
    format!("{}@", host_name.replace('/', "_"))
}

/// Removes the workspaces of workers that were killed.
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

fn is_abandoned(workspace: &Path) -> bool {
    let lock = File::options().write(true).open(workspace.join(LOCK_FILE));
    lock.is_ok_and(|lock| lock.try_lock().is_ok())
}
