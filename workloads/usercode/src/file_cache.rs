//! A worker's copies of uploads, each fetched once for all its slots. Nearly everything here blocks.
//!
//! A job's `files` are copies or reflinks. Only what an interpreter merely reads or maps is given by
//! its path in the cache. A file that has been changed all the same is fetched again.

use std::{
    collections::{BTreeMap, HashMap},
    fs::{self, File, Metadata},
    io::{self, Read, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use paceline_protocol::UploadId;
use paceline_workload::Link;
use parking_lot::Mutex;
use tempfile::{NamedTempFile, TempPath};

use crate::{folder::disk_space, root::Root, spares::Spares};

const DEFAULT_LIMIT_BYTES: u64 = 10 << 30;
/// A file counts as at least this much, as it does on disk.
const SMALLEST_FILE_BYTES: u64 = 4096;
/// The cache gives way before the disk has less than a tenth free, or this much. Commands need room to write.
const LARGEST_MARGIN_BYTES: u64 = 1 << 30;
const READ_BYTES: usize = 512 << 10;
const CHECK_STOP_EVERY: Duration = Duration::from_millis(50);

/// Says whether whoever waits for a file has given up.
pub type IsStopped<'a> = &'a (dyn Fn() -> bool + Sync);

pub(crate) struct FileCache {
    pub root: Root,
    pub spares: Spares,
    limit_bytes: u64,
    index: Mutex<Index>,
}

#[derive(Default)]
struct Index {
    files: HashMap<UploadId, Listed>,
    /// The same files by [`Listed::used_at`], so the least recently used is first.
    by_use: BTreeMap<u64, UploadId>,
    uses: u64,
    bytes: u64,
}

struct Listed {
    /// Its lock is held while it is fetched. It is in use while anything else has this `Arc`.
    content: Arc<Mutex<Option<Content>>>,
    used_at: u64,
    bytes: u64,
}

/// A whole file whose hash has been checked. Dropping it removes the file.
struct Content {
    path: TempPath,
    /// What it was like when it had been written.
    metadata: Metadata,
    fetch_time: Duration,
}

/// Keeps one upload in the cache.
pub struct CachedFile {
    cache: Arc<FileCache>,
    id: UploadId,
    /// `None` only while this is dropped.
    content: Option<Arc<Mutex<Option<Content>>>>,
}

impl FileCache {
    pub fn new(cache_dir: &Path, limit_bytes: Option<u64>) -> Self {
        Self {
            root: Root::new(cache_dir),
            spares: Spares::default(),
            limit_bytes: limit_bytes.unwrap_or(DEFAULT_LIMIT_BYTES),
            index: Mutex::default(),
        }
    }

    /// Marks an upload as in use. It is fetched when it is first opened. This does not block.
    pub fn hold(self: &Arc<Self>, id: &UploadId) -> CachedFile {
        let index = &mut *self.index.lock();
        index.uses += 1;
        let listed = index.files.entry(id.clone()).or_insert_with(|| Listed {
            content: Arc::default(),
            used_at: 0,
            bytes: 0,
        });
        index.by_use.remove(&listed.used_at);
        listed.used_at = index.uses;
        index.by_use.insert(index.uses, id.clone());
        CachedFile {
            cache: self.clone(),
            id: id.clone(),
            content: Some(listed.content.clone()),
        }
    }

    /// Frees what it can until the disk has room for this many more bytes, and a margin.
    pub fn make_room(&self, root: &Path, bytes: u64) {
        let lacks = |has_margin: bool| {
            disk_space(root).is_some_and(|disk| {
                let margin = (disk.total / 10).min(LARGEST_MARGIN_BYTES);
                disk.free < bytes.saturating_add(if has_margin { margin } else { 0 })
            })
        };
        while lacks(true) && self.evict_one() {}
        if lacks(false) {
            self.spares.discard_all();
            while lacks(true) && self.evict_one() {}
        }
    }

    fn keep_to_limit(&self) {
        while self.index.lock().bytes > self.limit_bytes && self.evict_one() {}
    }

    /// Removes the least recently used file that is not in use. Gives whether there was one.
    fn evict_one(&self) -> bool {
        let evicted = {
            let mut index = self.index.lock();
            let is_idle = |id: &&UploadId| Arc::strong_count(&index.files[*id].content) == 1;
            let oldest = index.by_use.values().find(is_idle).cloned();
            oldest.and_then(|id| index.remove(&id))
        };
        evicted.is_some()
    }

    fn set_size(&self, id: &UploadId, bytes: u64) {
        let index = &mut *self.index.lock();
        let listed = index.files.get_mut(id).expect("a file in use is listed");
        index.bytes = index.bytes - listed.bytes + bytes;
        listed.bytes = bytes;
    }

    fn fetch(&self, id: &UploadId, link: &dyn Link, is_stopped: IsStopped) -> io::Result<Content> {
        let started = Instant::now();
        let root = self.root.path()?;
        let mut download = link.download(id)?;
        self.set_size(id, download.bytes.max(SMALLEST_FILE_BYTES));
        self.keep_to_limit();
        self.make_room(&root, download.bytes);

        let mut file = NamedTempFile::with_prefix_in("file-", &root)?;
        let mut buffer = vec![0; READ_BYTES.min(download.bytes as usize + 1)];
        while !is_stopped() {
            let count = download.content.read(&mut buffer)?;
            if count == 0 {
                return Ok(Content {
                    metadata: file.as_file().metadata()?,
                    path: file.into_temp_path(),
                    fetch_time: started.elapsed(),
                });
            }
            file.write_all(&buffer[..count])?;
        }
        Err(stopped())
    }
}

impl Index {
    fn remove(&mut self, id: &UploadId) -> Option<Listed> {
        let listed = self.files.remove(id)?;
        self.by_use.remove(&listed.used_at);
        self.bytes -= listed.bytes;
        Some(listed)
    }
}

impl Content {
    /// Gives `None` if anything has removed or changed the file.
    fn open(&self) -> Option<File> {
        let version = |it: &Metadata| (it.ino(), it.len(), it.ctime(), it.ctime_nsec());
        let file = File::open(&self.path).ok()?;
        (version(&file.metadata().ok()?) == version(&self.metadata)).then_some(file)
    }
}

impl CachedFile {
    /// Fetches the upload unless the cache has it, or waits for whoever is fetching it.
    pub fn open(&self, link: &dyn Link, is_stopped: IsStopped) -> io::Result<File> {
        self.open_with_path(link, is_stopped).map(|(file, _)| file)
    }

    /// As [`Self::open`], but gives the file's path in the cache. It must only be read.
    pub fn path(&self, link: &dyn Link, is_stopped: IsStopped) -> io::Result<PathBuf> {
        self.open_with_path(link, is_stopped).map(|(_, path)| path)
    }

    /// How long the upload took to fetch, whoever did that. It is zero until then. This does not block.
    pub fn fetch_time(&self) -> Duration {
        let content = self.content().try_lock();
        let fetched = content.as_deref().and_then(Option::as_ref);
        fetched.map_or(Duration::ZERO, |it| it.fetch_time)
    }

    fn open_with_path(
        &self,
        link: &dyn Link,
        is_stopped: IsStopped,
    ) -> io::Result<(File, PathBuf)> {
        while !is_stopped() {
            let Some(mut content) = self.content().try_lock_for(CHECK_STOP_EVERY) else {
                continue;
            };
            if let Some(cached) = &*content
                && let Some(file) = cached.open()
            {
                return Ok((file, cached.path.to_path_buf()));
            }
            *content = None;
            let fetched = self.cache.fetch(&self.id, link, is_stopped);
            let fetched = fetched.inspect_err(|_| self.cache.set_size(&self.id, 0))?;
            let path = content.insert(fetched).path.to_path_buf();
            return Ok((File::open(&path)?, path));
        }
        Err(stopped())
    }

    /// Moves the file out of the cache to `target`, if nothing else holds it and a copy would cost too much room.
    /// Gives whether it did.
    pub(crate) fn move_out_if_large(&self, target: &Path) -> bool {
        let Some(mut content) = self.content().try_lock() else {
            return false;
        };
        let is_large = |it: &mut Content| {
            let bytes = it.metadata.len();
            let lacks_room = disk_space(&it.path).is_some_and(|disk| disk.free / 4 < bytes);
            bytes > self.cache.limit_bytes / 4 || lacks_room
        };
        let is_shared = Arc::strong_count(self.content()) > 2;
        let Some(taken) = content.take_if(|it| !is_shared && is_large(it) && it.open().is_some())
        else {
            return false;
        };
        self.cache.set_size(&self.id, 0);
        fs::rename(&taken.path, target).is_ok()
    }

    pub(crate) fn make_room(&self, folder: &Path, bytes: u64) {
        self.cache.make_room(folder, bytes);
    }

    fn content(&self) -> &Arc<Mutex<Option<Content>>> {
        self.content.as_ref().expect("it is not being dropped")
    }
}

impl Drop for CachedFile {
    fn drop(&mut self) {
        self.content = None;
        let mut index = self.cache.index.lock();
        let is_void = |it: &Listed| it.bytes == 0 && Arc::strong_count(&it.content) == 1;
        if index.files.get(&self.id).is_some_and(is_void) {
            index.remove(&self.id);
        }
        drop(index);
        self.cache.keep_to_limit();
    }
}

fn stopped() -> io::Error {
    io::Error::other("the chunk was stopped")
}
