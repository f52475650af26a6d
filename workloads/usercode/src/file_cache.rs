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

/// How much is kept for jobs that no slot is running.
const IDLE_SETS: usize = 64;
const IDLE_BYTES: u64 = 8 << 30;
/// A larger file is shared between the slots, read-only.
const COPY_BYTES: u64 = 1 << 20;

/// Sets of files, the most recently used first.
#[derive(Default)]
pub(crate) struct FileCache(Mutex<Vec<Arc<FileSet>>>);

/// One job's files. They stay on disk while this is held.
pub(crate) struct FileSet {
    digest: String,
    fetching: Mutex<()>,
    fetched: OnceLock<Fetched>,
}

struct Fetched {
    folder: Folder,
    /// Names and sizes.
    files: Vec<(PathBuf, u64)>,
}

impl FileCache {
    pub fn get(&self, digest: &str) -> Arc<FileSet> {
        let mut sets = self.0.lock();
        let set = match sets.iter().position(|set| set.digest == digest) {
            Some(position) => sets.remove(position),
            None => Arc::new(FileSet {
                digest: digest.into(),
                fetching: Mutex::new(()),
                fetched: OnceLock::new(),
            }),
        };
        sets.insert(0, set.clone());
        let (mut idle_sets, mut idle_bytes) = (0, 0);
        sets.retain(|set| {
            if Arc::strong_count(set) > 1 {
                return true;
            }
            idle_sets += 1;
            idle_bytes += set.bytes();
            idle_sets <= IDLE_SETS && idle_bytes <= IDLE_BYTES
        });
        set
    }
}

impl FileSet {
    /// Puts the files into `target`, having fetched them to a folder in `cache_root` if no slot has yet.
    pub fn place(&self, target: &Path, cache_root: &Path, run: &ChunkRun) -> io::Result<()> {
        let Fetched { folder, files } = self.fetch_once(cache_root, run)?;
        for (name, bytes) in files {
            let (from, to) = (folder.path().join(name), target.join(name));
            create_parent(&to)?;
            if *bytes <= COPY_BYTES || fs::hard_link(&from, &to).is_err() {
                fs::copy(&from, &to)?;
            }
        }
        Ok(())
    }

    fn fetch_once(&self, cache_root: &Path, run: &ChunkRun) -> io::Result<&Fetched> {
        while !run.is_stopped() {
            if let Some(fetched) = self.fetched.get() {
                return Ok(fetched);
            }
            let turn = self.fetching.try_lock_for(Duration::from_millis(50));
            if turn.is_some() && self.fetched.get().is_none() {
                let fetched = fetch(Folder::new(cache_root, "files-")?, &*run.link)?;
                return Ok(self.fetched.get_or_init(|| fetched));
            }
        }
        Err(io::Error::other("the chunk was stopped"))
    }

    fn bytes(&self) -> u64 {
        self.fetched.get().map_or(0, |fetched| {
            fetched.files.iter().map(|(_, bytes)| bytes).sum()
        })
    }
}

fn fetch(folder: Folder, link: &dyn Link) -> io::Result<Fetched> {
    let manifest: Files = serde_json::from_reader(BufReader::new(link.asset(files::ASSET, &[])?))?;
    let mut files = Vec::new();
    for (name, file) in &manifest {
        files::check_name(name.as_bytes()).map_err(io::Error::other)?;
        let (content, executable): (Box<dyn Read>, _) = match file {
            SentFile::Text(text) => (Box::new(text.as_bytes()), None),
            SentFile::Bytes { base64, executable } => (Box::new(&base64.0[..]), *executable),
            SentFile::Upload {
                upload_id,
                executable,
            } => (link.download(upload_id)?, *executable),
        };
        files.push((
            name.into(),
            save(content, &folder.path().join(name), executable)?,
        ));
    }
    Ok(Fetched { folder, files })
}

fn save(mut content: impl Read, path: &Path, executable: Option<bool>) -> io::Result<u64> {
    let mut start = Vec::new();
    content.by_ref().take(2).read_to_end(&mut start)?;
    create_parent(path)?;
    let mut file = File::create_new(path)?;
    let bytes = io::copy(
        &mut BufReader::with_capacity(256 << 10, start.chain(content)),
        &mut file,
    )?;
    let execute = if executable.unwrap_or(start == b"#!") {
        0o111
    } else {
        0
    };
    let write = if bytes <= COPY_BYTES { 0o200 } else { 0 };
    file.set_permissions(Permissions::from_mode(0o444 | write | execute))?;
    Ok(bytes)
}

fn create_parent(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)
}
