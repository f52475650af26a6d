//! The scores that a worker has worked out before, in memory and on its disk.
//!
//! There are two generations. When the newer is full it takes the older's place, which bounds both.

use std::{
    fs::{self, OpenOptions},
    io::{self, Write},
    mem,
    path::PathBuf,
};

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use ring::digest::{SHA256, digest};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::{
    source::{Block, Gap, Grammar, Origin},
    wire::{Score, Wanted},
};

/// A generation's size as stored. In memory it takes about three times as much.
const GENERATION_BYTES: usize = 16 << 20;
// A score holds only for the code that worked it out. So the files are named by the release, and by a
// number that goes up with each change to the parsers or to `Scored`.
const NEWER: &str = concat!("scores-2-", env!("CARGO_PKG_VERSION"));
const OLDER: &str = concat!("scores-2-", env!("CARGO_PKG_VERSION"), ".old");
const CHECKSUM_BYTES: usize = 8;

/// What is known of one file.
#[derive(Clone, Serialize, Deserialize)]
pub struct Scored {
    pub score: Score,
    pub gap: Option<Gap>,
    pub origin: Option<Origin>,
    /// Its most complex functions. They are kept only for files that have been at a tip.
    pub worst: Option<Vec<Block>>,
}

#[derive(PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Key {
    blob: Box<str>,
    grammar: Grammar,
}

impl Key {
    fn of(file: &Wanted) -> Self {
        Self {
            blob: file.blob.as_str().into(),
            grammar: file.grammar,
        }
    }
}

/// One worker's scores, which all its slots share.
pub struct Cache {
    folder: PathBuf,
    /// `None` until they are first needed.
    generations: Mutex<Option<Generations>>,
}

struct Generations {
    newer: Generation,
    older: Generation,
}

#[derive(Default)]
struct Generation {
    scores: FxHashMap<Key, Scored>,
    /// The size of the scores as stored.
    bytes: usize,
}

impl Cache {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            generations: Mutex::default(),
        }
    }

    pub fn get(&self, file: &Wanted) -> Option<Scored> {
        let key = Key::of(file);
        let Generations { newer, older } = &*self.generations();
        let scored = newer.scores.get(&key).or_else(|| older.scores.get(&key));
        scored.cloned()
    }

    pub fn add(&self, scored: Vec<(&Wanted, Scored)>) {
        if scored.is_empty() {
            return;
        }
        let entries: Vec<_> = scored
            .into_iter()
            .map(|(file, scored)| (Key::of(file), scored))
            .collect();
        let Ok(packed) = postcard::to_allocvec(&entries) else {
            return;
        };
        let mut generations = self.generations();
        if generations.newer.bytes > GENERATION_BYTES {
            generations.older = mem::take(&mut generations.newer);
        }
        generations.newer.bytes += packed.len();
        generations.newer.scores.extend(entries);
        drop(generations);
        // A cache that cannot be written only makes the next start slower.
        let _ = self.append(&packed);
    }

    /// Locks the generations, and loads them if this is their first use.
    fn generations(&self) -> MappedMutexGuard<'_, Generations> {
        let load = || Generations {
            newer: self.load(NEWER),
            older: self.load(OLDER),
        };
        MutexGuard::map(self.generations.lock(), |loaded| {
            loaded.get_or_insert_with(load)
        })
    }

    /// Appends a length, a checksum and the entries in one write, so that workers may share the
    /// file.
    fn append(&self, packed: &[u8]) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        let path = self.folder.join(NEWER);
        let mut file = OpenOptions::new().append(true).create(true).open(&path)?;
        let length = (packed.len() as u32).to_le_bytes();
        let hash = digest(&SHA256, packed);
        let checksum = &hash.as_ref()[..CHECKSUM_BYTES];
        file.write_all(&[&length, checksum, packed].concat())?;
        if file.metadata()?.len() > GENERATION_BYTES as u64 {
            fs::rename(path, self.folder.join(OLDER))?;
        }
        Ok(())
    }

    /// Reads a file up to any damage. A damaged file is then removed, because whatever was appended
    /// after the damage could never be read.
    fn load(&self, name: &str) -> Generation {
        let path = self.folder.join(name);
        let stored = fs::read(&path).unwrap_or_default();
        let mut generation = Generation::default();
        let mut rest = &stored[..];
        while let Some((packed, after)) = split_first_write(rest)
            && let Ok(entries) = postcard::from_bytes::<Vec<(Key, Scored)>>(packed)
        {
            generation.scores.extend(entries);
            generation.bytes += packed.len();
            rest = after;
        }
        if !rest.is_empty() {
            let _ = fs::remove_file(path);
        }
        generation
    }
}

/// The entries of the first [`Cache::append`] in `stored`, if they are whole, and what follows
/// them.
fn split_first_write(stored: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = stored.split_first_chunk()?;
    let (checksum, rest) = rest.split_at_checked(CHECKSUM_BYTES)?;
    let (packed, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    let is_whole = digest(&SHA256, packed).as_ref().starts_with(checksum);
    is_whole.then_some((packed, rest))
}
