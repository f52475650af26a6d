//! The scores that a worker has worked out before, in memory and on its disk.
//!
//! There are two generations. When the newer is full it takes the older's place, which bounds both.

use std::{
    fs::{self, OpenOptions},
    io::{self, Write},
    mem,
    path::PathBuf,
};

use parking_lot::Mutex;
use ring::digest::{SHA256, digest};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::{
    source::{Block, Grammar},
    wire::{Score, Wanted},
};

/// As stored. In memory a generation takes about three times as much.
const GENERATION_BYTES: usize = 16 << 20;
/// A score holds only for the release that worked it out.
const NEWER: &str = concat!("scores-", env!("CARGO_PKG_VERSION"));
const OLDER: &str = concat!("scores-", env!("CARGO_PKG_VERSION"), ".old");
const CHECK_BYTES: usize = 8;

#[derive(Clone, Serialize, Deserialize)]
pub struct Scored {
    pub score: Score,
    /// Kept only for files that have been at a tip.
    pub worst: Option<Vec<Block>>,
}

type Key = (Box<str>, Grammar);

pub struct Cache {
    folder: PathBuf,
    /// The newer and the older; `None` until they are first needed.
    generations: Mutex<Option<[Generation; 2]>>,
}

#[derive(Default)]
struct Generation {
    scores: FxHashMap<Key, Scored>,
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
        let key = key(file);
        self.with(|generations| {
            generations
                .iter()
                .find_map(|generation| generation.scores.get(&key))
                .cloned()
        })
    }

    pub fn add(&self, scored: Vec<(&Wanted, Scored)>) {
        let entries: Vec<_> = scored
            .into_iter()
            .map(|(file, scored)| (key(file), scored))
            .collect();
        let Some(packed) = postcard::to_allocvec(&entries)
            .ok()
            .filter(|_| !entries.is_empty())
        else {
            return;
        };
        self.with(|[newer, older]| {
            if newer.bytes > GENERATION_BYTES {
                *older = mem::take(newer);
            }
            newer.bytes += packed.len();
            newer.scores.extend(entries);
        });
        // A cache that cannot be written only makes the next start slower.
        let _ = self.append(&packed);
    }

    fn with<T>(&self, use_them: impl FnOnce(&mut [Generation; 2]) -> T) -> T {
        use_them(
            self.generations
                .lock()
                .get_or_insert_with(|| [NEWER, OLDER].map(|name| self.load(name))),
        )
    }

    /// One write of a length, a checksum and the entries, so that workers may share the file.
    fn append(&self, packed: &[u8]) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        let mut file = OpenOptions::new()
            .append(true)
            .create(true)
            .open(self.folder.join(NEWER))?;
        let length = (packed.len() as u32).to_le_bytes();
        file.write_all(
            &[
                &length,
                &digest(&SHA256, packed).as_ref()[..CHECK_BYTES],
                packed,
            ]
            .concat(),
        )?;
        if file.metadata()?.len() > GENERATION_BYTES as u64 {
            fs::rename(self.folder.join(NEWER), self.folder.join(OLDER))?;
        }
        Ok(())
    }

    /// Reads as far as the file is sound. One that is not is removed, or nothing after the damage would count.
    fn load(&self, name: &str) -> Generation {
        let (stored, mut generation) = (
            fs::read(self.folder.join(name)).unwrap_or_default(),
            Generation::default(),
        );
        let mut rest = &stored[..];
        while let Some((length, after)) = rest.split_first_chunk()
            && let Some((check, after)) = after.split_at_checked(CHECK_BYTES)
            && let Some((packed, after)) =
                after.split_at_checked(u32::from_le_bytes(*length) as usize)
            && digest(&SHA256, packed).as_ref().starts_with(check)
            && let Ok(entries) = postcard::from_bytes::<Vec<(Key, Scored)>>(packed)
        {
            generation.scores.extend(entries);
            generation.bytes += packed.len();
            rest = after;
        }
        if !rest.is_empty() {
            let _ = fs::remove_file(self.folder.join(name));
        }
        generation
    }
}

fn key(Wanted(blob, grammar, ..): &Wanted) -> Key {
    (blob.as_str().into(), *grammar)
}
