//! A worker's disk space for users' code: its cache of files, and a folder for each slot's job.

use std::{
    io::{self, BufReader},
    path::PathBuf,
    sync::{Arc, Weak},
};

use paceline_protocol::{ChunkError, UploadId};
use paceline_workload::{ChunkRun, WorkerSettings};
use parking_lot::Mutex;

use crate::{
    entry::Entry,
    file_cache::{CachedFile, FileCache},
    file_set::FileSet,
    files::{self, Files},
    folder::Folder,
    job_folder::JobFolder,
    spares::Spare,
};

/// How many jobs' lists of files are remembered.
const REMEMBERED_LISTS: usize = 8;
/// A folder with more sent files than this does not stay long in an idle slot.
const SMALL_FOLDER_BYTES: u64 = 1 << 20;

/// The caches of this process, by their folders. A worker's runners share one, and so share its limit.
static CACHES: Mutex<Vec<(PathBuf, Weak<FileCache>)>> = Mutex::new(Vec::new());

/// A job's files, or `None` until a slot has fetched their list.
type FileList = Arc<Mutex<Option<Arc<[Entry]>>>>;

/// What the slots of one runner share. It touches the disk only when the first job comes.
pub struct Workspace {
    settings: WorkerSettings,
    cache: Arc<FileCache>,
    /// By digest. The most recently used is last.
    lists: Mutex<Vec<(String, FileList)>>,
}

impl Workspace {
    pub fn new(settings: &WorkerSettings) -> Self {
        Self {
            settings: settings.clone(),
            cache: shared_cache(settings),
            lists: Mutex::default(),
        }
    }

    /// Sets up a folder for the chunk's job, with the files that have this
    /// [digest](crate::files::StoredFiles). It blocks, and belongs in [`ChunkRun::untimed`].
    pub fn job_folder(
        &self,
        run: &ChunkRun,
        files: Option<&str>,
    ) -> Result<JobFolder, Box<ChunkError>> {
        let make = || {
            let entries = files
                .map(|digest| self.file_list(digest, run))
                .transpose()?;
            let files = self.file_set(entries.unwrap_or_default());
            JobFolder::new(&self.cache.root, files, run)
        };
        let mut folder = make().map_err(|error| self.explain(&error))?;
        self.hand_on(&mut folder, run)?;
        Ok(folder)
    }

    /// Gives a folder, with all that is in it, to the chunk's job. A folder that has served another
    /// job may go only to one of the same user and the same files.
    pub fn hand_on(&self, folder: &mut JobFolder, run: &ChunkRun) -> Result<(), Box<ChunkError>> {
        let assigned = folder.assign(run, &self.settings);
        assigned.map_err(|error| self.explain(&error))
    }

    /// Keeps `value`, which holds a job's folder with this many bytes of files, for a slot's next chunk.
    pub fn set_aside<T: Send + 'static>(&self, value: T, file_bytes: u64) -> Spare<T> {
        if file_bytes <= SMALL_FOLDER_BYTES {
            return Spare::kept(value);
        }
        self.cache.spares.add(value)
    }

    /// Nothing is fetched yet, so this does not block.
    pub fn file_set(&self, entries: Arc<[Entry]>) -> FileSet {
        FileSet::new(&self.cache, entries)
    }

    /// Keeps an upload in the cache. Nothing is fetched yet, so this does not block.
    pub fn hold(&self, id: &UploadId) -> CachedFile {
        self.cache.hold(id)
    }

    /// A folder on the same disk as the jobs' folders, which may outlive any of them. It blocks.
    pub fn new_folder(&self) -> io::Result<Folder> {
        Folder::new(&self.cache.root.path()?, "output-")
    }

    /// Says why files could not be put in a job's folder.
    pub fn explain(&self, error: &io::Error) -> Box<ChunkError> {
        // No other worker would do better with a file that is damaged on the scheduler.
        if error.kind() == io::ErrorKind::InvalidData {
            return ChunkError::item(error.to_string()).into();
        }
        let cache_dir = self.settings.cache_dir.display();
        let message = format!("cannot set up the job's folder in {cache_dir}: {error}");
        ChunkError::worker(message).into()
    }

    /// Fetches the list of a job's files, or waits for the slot that is fetching it.
    fn file_list(&self, digest: &str, run: &ChunkRun) -> io::Result<Arc<[Entry]>> {
        let list = {
            let mut lists = self.lists.lock();
            let list = match lists.iter().position(|(known, _)| known == digest) {
                Some(position) => lists.remove(position).1,
                None => FileList::default(),
            };
            if lists.len() >= REMEMBERED_LISTS {
                lists.remove(0);
            }
            lists.push((digest.into(), list.clone()));
            list
        };
        let mut list = list.lock();
        if let Some(entries) = &*list {
            return Ok(entries.clone());
        }
        let manifest = BufReader::new(run.link.asset(files::ASSET, &[])?);
        let files: Files = serde_json::from_reader(manifest)?;
        let entries = files.iter().map(|(key, file)| file.to_entry(key));
        Ok(list.insert(entries.collect()).clone())
    }
}

fn shared_cache(settings: &WorkerSettings) -> Arc<FileCache> {
    let mut caches = CACHES.lock();
    caches.retain(|(_, cache)| cache.strong_count() > 0);
    let same_folder = caches.iter().find(|(path, _)| *path == settings.cache_dir);
    if let Some(cache) = same_folder.and_then(|(_, cache)| cache.upgrade()) {
        return cache;
    }
    let cache = Arc::new(FileCache::new(&settings.cache_dir, settings.cache_bytes));
    caches.push((settings.cache_dir.clone(), Arc::downgrade(&cache)));
    cache
}
