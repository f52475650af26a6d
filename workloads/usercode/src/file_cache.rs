//! A worker's copies of the files that jobs send, fetched once for all its slots.

use std::{
    fs::{self, File, Permissions},
    io::{self, BufReader, Read},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
    time::Duration,
};

use paceline_workload::{ChunkRun, Link};
use parking_lot::Mutex;

use crate::{
    files::{self, Files, SentFile},
    folder::Folder,
};

/// How many sets of files are kept for jobs that no slot is running.
const MAX_IDLE_SETS: usize = 64;
/// How large the sets that no slot is using may be together.
const MAX_IDLE_BYTES: u64 = 8 << 30;
/// Each slot gets its own copy of a file up to this size. A larger file is shared, and read-only.
const MAX_COPIED_BYTES: u64 = 1 << 20;

/// The sets of files that a worker has.
#[derive(Default)]
pub(crate) struct FileCache {
    /// The most recently used is first.
    sets: Mutex<Vec<Arc<FileSet>>>,
}

/// One job's files. They stay on disk while this is held.
pub(crate) struct FileSet {
    digest: String,
    /// Held by the one slot that is fetching the files.
    fetching: Mutex<()>,
    fetched: OnceLock<Fetched>,
}

/// A set's files on this worker's disk.
struct Fetched {
    folder: Folder,
    files: Vec<CachedFile>,
}

struct CachedFile {
    /// Its path within the set's folder.
    name: PathBuf,
    bytes: u64,
}

impl FileCache {
    /// The set with this digest, which may not have been fetched yet.
    pub fn get(&self, digest: &str) -> Arc<FileSet> {
        let mut sets = self.sets.lock();
        let set = match sets.iter().position(|set| set.digest == digest) {
            Some(position) => sets.remove(position),
            None => Arc::new(FileSet {
                digest: digest.into(),
                fetching: Mutex::new(()),
                fetched: OnceLock::new(),
            }),
        };
        sets.insert(0, set.clone());
        evict_idle(&mut sets);
        set
    }
}

/// Drops the least recently used of the sets that no slot holds, until the rest are within the limits.
fn evict_idle(sets: &mut Vec<Arc<FileSet>>) {
    let mut idle_sets = 0;
    let mut idle_bytes = 0;
    sets.retain(|set| {
        let is_in_use = Arc::strong_count(set) > 1;
        if is_in_use {
            return true;
        }
        idle_sets += 1;
        idle_bytes += set.bytes();
        idle_sets <= MAX_IDLE_SETS && idle_bytes <= MAX_IDLE_BYTES
    });
}

impl FileSet {
    /// Puts the files into `target`. If no slot has yet, it first fetches them into `cache_root`.
    pub fn place(&self, target: &Path, cache_root: &Path, run: &ChunkRun) -> io::Result<()> {
        let fetched = self.fetch_once(cache_root, run)?;
        for file in &fetched.files {
            let cached = fetched.folder.path().join(&file.name);
            let placed = target.join(&file.name);
            create_parent(&placed)?;
            if file.bytes <= MAX_COPIED_BYTES || fs::hard_link(&cached, &placed).is_err() {
                fs::copy(&cached, &placed)?;
            }
        }
        Ok(())
    }

    /// Fetches the files, or waits for the slot that is fetching them. If that fails, the next tries.
    fn fetch_once(&self, cache_root: &Path, run: &ChunkRun) -> io::Result<&Fetched> {
        while !run.is_stopped() {
            if let Some(fetched) = self.fetched.get() {
                return Ok(fetched);
            }
            let Some(_fetching) = self.fetching.try_lock_for(Duration::from_millis(50)) else {
                continue;
            };
            if self.fetched.get().is_none() {
                let fetched = fetch(Folder::new(cache_root, "files-")?, &*run.link)?;
                return Ok(self.fetched.get_or_init(|| fetched));
            }
        }
        Err(io::Error::other("the chunk was stopped"))
    }

    fn bytes(&self) -> u64 {
        let Some(fetched) = self.fetched.get() else {
            return 0;
        };
        fetched.files.iter().map(|file| file.bytes).sum()
    }
}

/// Saves all the files of the link's job in `folder`.
fn fetch(folder: Folder, link: &dyn Link) -> io::Result<Fetched> {
    let manifest = BufReader::new(link.asset(files::ASSET, &[])?);
    let manifest: Files = serde_json::from_reader(manifest)?;
    let mut files = Vec::new();
    for (name, file) in &manifest {
        files::check_name(name.as_bytes()).map_err(io::Error::other)?;
        let path = folder.path().join(name);
        let bytes = match file {
            SentFile::Text(text) => save(text.as_bytes(), &path, None)?,
            SentFile::Bytes { base64, executable } => save(&base64.0[..], &path, *executable)?,
            SentFile::Upload {
                upload_id,
                executable,
            } => save(link.download(upload_id)?, &path, *executable)?,
        };
        files.push(CachedFile {
            name: name.into(),
            bytes,
        });
    }
    Ok(Fetched { folder, files })
}

/// Writes a new file, and gives its size. Unless `executable` says otherwise, a file that starts
/// with `#!` is executable.
fn save(mut content: impl Read, path: &Path, executable: Option<bool>) -> io::Result<u64> {
    let mut start = Vec::new();
    content.by_ref().take(2).read_to_end(&mut start)?;
    let mut whole = BufReader::with_capacity(256 << 10, start.chain(content));
    create_parent(path)?;
    let mut file = File::create_new(path)?;
    let bytes = io::copy(&mut whole, &mut file)?;

    let mut mode = 0o444;
    if executable.unwrap_or(start == b"#!") {
        mode |= 0o111;
    }
    if bytes <= MAX_COPIED_BYTES {
        mode |= 0o200;
    }
    file.set_permissions(Permissions::from_mode(mode))?;
    Ok(bytes)
}

fn create_parent(path: &Path) -> io::Result<()> {
    match path.parent() {
        Some(parent) => fs::create_dir_all(parent),
        None => Ok(()),
    }
}
