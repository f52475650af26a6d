//! Some files that are fetched together and then put in a folder: a job's `files`, or one item's input.

use std::{
    fs::{self, File, Permissions},
    io::{self, Read, Seek, SeekFrom},
    os::unix::fs::{FileExt, PermissionsExt},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::{Duration, UNIX_EPOCH},
};

use paceline_workload::Link;

use crate::{
    entry::{Entry, Source},
    file_cache::{CachedFile, FileCache, IsStopped},
    files::check_name,
};

/// How many of one set's files are fetched at once.
const FETCHERS: usize = 8;

/// Its uploads stay in the worker's cache while it is held. Its methods block.
pub struct FileSet {
    entries: Arc<[Entry]>,
    /// For each entry that is in an upload.
    cached: Vec<Option<CachedFile>>,
}

/// Whether files are placed more than once.
#[derive(Clone, Copy, PartialEq)]
pub enum Reuse {
    Expected,
    /// A large file is then moved out of the cache, and so takes its room on disk only once.
    Unlikely,
}

impl FileSet {
    pub(crate) fn new(cache: &Arc<FileCache>, entries: Arc<[Entry]>) -> Self {
        let hold = |entry: &Entry| entry.upload_id().map(|id| cache.hold(id));
        Self {
            cached: entries.iter().map(hold).collect(),
            entries,
        }
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Fetches what the cache lacks, and gives the size of all the set's uploads.
    pub fn fetch(&self, link: &dyn Link, is_stopped: IsStopped) -> io::Result<u64> {
        let files: Vec<_> = self.cached.iter().flatten().collect();
        let next = AtomicUsize::new(0);
        let fetch_some = || -> io::Result<u64> {
            let mut bytes = 0;
            while let Some(file) = files.get(next.fetch_add(1, Ordering::Relaxed)) {
                let opened = file.open(link, is_stopped);
                let opened = opened.inspect_err(|_| next.store(files.len(), Ordering::Relaxed));
                bytes += opened?.metadata()?.len();
            }
            Ok(bytes)
        };
        thread::scope(|scope| {
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, fetch_some).ok();
            let others: Vec<_> = (1..files.len().min(FETCHERS)).filter_map(spawn).collect();
            let mut bytes = fetch_some()?;
            for other in others {
                bytes += other.join().expect("fetching does not panic")?;
            }
            Ok(bytes)
        })
    }

    /// Writes ordinary files into `folder`, in place of any that have the same names.
    pub fn place(
        &self,
        folder: &Path,
        reuse: Reuse,
        link: &dyn Link,
        is_stopped: IsStopped,
    ) -> io::Result<()> {
        for (entry, cached) in self.entries.iter().zip(&self.cached) {
            check_name(&entry.name.0).map_err(io::Error::other)?;
            let path = entry.path_in(folder);
            fs::create_dir_all(path.parent().unwrap_or(folder))?;
            match (&entry.source, cached) {
                (Source::Base64(content), _) => fs::write(&path, &content.0)?,
                (Source::Upload(_), Some(cached))
                    if reuse == Reuse::Unlikely && cached.move_out_if_large(&path) => {}
                (source, Some(cached)) => {
                    let mut original = cached.open(link, is_stopped)?;
                    let mut length = original.metadata()?.len();
                    if let Source::Part { offset, bytes, .. } = *source {
                        original.seek(SeekFrom::Start(offset))?;
                        length = bytes;
                    }
                    cached.make_room(folder, length);
                    // Where the file system has reflinks, this makes one.
                    io::copy(&mut original.take(length), &mut File::create(&path)?)?;
                }
                (_, None) => {
                    fs::create_dir_all(&path)?;
                    continue;
                }
            }
            set_attributes(&path, entry)?;
        }
        Ok(())
    }
}

fn set_attributes(path: &Path, entry: &Entry) -> io::Result<()> {
    let file = File::open(path)?;
    let is_script = || {
        let mut start = [0; 2];
        file.read_exact_at(&mut start, 0).is_ok() && start == *b"#!"
    };
    let is_executable = entry.executable.unwrap_or_else(is_script);
    let mode = if is_executable { 0o755 } else { 0o644 };
    file.set_permissions(Permissions::from_mode(mode))?;
    let modified = entry.modified.map(Duration::from_secs);
    match modified.and_then(|since| UNIX_EPOCH.checked_add(since)) {
        Some(time) => file.set_modified(time),
        None => Ok(()),
    }
}
