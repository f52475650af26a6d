//! The sum of a walk's pieces.
//!
//! The stored tally is rewritten at every commit, so it holds only what is small. What grows with the tree
//! or with its owners goes in records, and only when it changes.

mod settle;
mod subtrees;
mod tables;

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    ops::Range,
};

use paceline_workload::{Edits, Error, Host, Merged, WHOLE_STREAM, records};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
pub use tables::Detail;

use self::subtrees::Subtrees;
use crate::{
    WalkError,
    audit::{Audit, LargestFiles, Ranked, Top},
    packed::{pack, unpack},
    piece::{HardLink, Piece},
};

pub mod streams {
    /// A unit that is not done, at its number.
    pub const UNITS: &str = "units";
    /// A directory with such units under it.
    pub const OPEN_DIRECTORIES: &str = "open_directories";
    /// An owner's largest files, at the owner's id.
    pub const LARGEST_FILES: &str = "largest_files";

    // These are packed lists, in the order of their merging.
    pub const LISTING: &str = "listing";
    pub const ERRORS: &str = "errors";
    pub const LINKS: &str = "links";
    pub const LINKED_DIRECTORIES: &str = "linked_directories";
    pub const RARE_EXTENSIONS: &str = "rare_extensions";
}

const EXTENSIONS_KEPT: usize = 1000;

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    /// The bytes of hard-linked files are in its tables by inode, but not in those by name.
    audit: Audit,
    largest_files: LargestFiles,
    subtrees: Subtrees,
    first_errors: Top<WalkError, 100>,
    errors: u64,
    listed: u64,
    hard_linked: u64,
    /// Beside the job's first.
    units_discovered: u64,
    units_done: u64,
    lists_stored: u64,
    #[serde(skip)]
    largest_by_owner: BTreeMap<u32, LargestFiles>,
    /// A tree, because a hash table would stall the scheduler each time that it grew.
    #[serde(skip)]
    linked_inodes: BTreeSet<(u64, u64)>,
}

impl Tally {
    pub fn merge(&mut self, done: Range<u64>, mut piece: Piece, as_of: i64) -> Merged {
        let mut edits = Edits::default();
        self.units_done += done.end - done.start;
        edits.remove(streams::UNITS, done);
        for unit in &piece.units {
            self.units_discovered += 1;
            edits.put(streams::UNITS, at(self.units_discovered), json(unit));
        }

        let counted = piece.audit.entries();
        self.audit.merge(piece.audit);
        for HardLink { id, inode, .. } in &piece.links.items {
            if self.linked_inodes.insert(*id) {
                self.hard_linked += 1;
                self.audit.add_by_inode(inode, inode.usage(), as_of);
            }
        }
        for (uid, files) in piece.largest_files {
            self.rank_files(uid, files, &mut edits);
        }
        self.subtrees.largest.extend(piece.largest_directories);
        let closed_with_links = self.subtrees.merge(&piece.shares, &piece.units, &mut edits);

        let lists = [
            (streams::LISTING, piece.listing.take_record()),
            (streams::ERRORS, piece.errors.take_record()),
            (streams::LINKS, piece.links.take_record()),
            (
                streams::LINKED_DIRECTORIES,
                piece.linked_directories.take_record(),
            ),
            (streams::LINKED_DIRECTORIES, record_of(&closed_with_links)),
            (
                streams::RARE_EXTENSIONS,
                record_of(&self.audit.extensions.trim(EXTENSIONS_KEPT)),
            ),
        ];
        for (stream, data) in lists
            .into_iter()
            .filter_map(|(stream, data)| Some((stream, data?)))
        {
            edits.put(stream, at(self.lists_stored), data);
            self.lists_stored += 1;
        }
        self.listed += piece.listing.items.len() as u64;
        self.errors += piece.errors.items.len() as u64;
        self.first_errors.extend(piece.errors.items);
        Merged {
            edits,
            discovered: piece.units.len() as u64,
            counted: Some(counted),
        }
    }

    pub fn restore(&mut self, host: &dyn Host) -> Result<(), Error> {
        self.subtrees.restore(host)?;
        for record in records(host, streams::LARGEST_FILES, WHOLE_STREAM) {
            let record = record?;
            self.largest_by_owner.insert(
                record.range.start as u32,
                serde_json::from_slice(&record.data)?,
            );
        }
        for link in stored::<HardLink>(host, streams::LINKS) {
            self.linked_inodes.insert(link?.id);
        }
        Ok(())
    }

    fn rank_files(&mut self, uid: u32, files: LargestFiles, edits: &mut Edits) {
        let owned = self.largest_by_owner.entry(uid).or_default();
        let mut has_changed = false;
        for file in files {
            self.largest_files.offer_with(file.rank(), || file.clone());
            has_changed |= owned.offer(file);
        }
        if has_changed {
            edits.put(streams::LARGEST_FILES, at(uid.into()), json(owned));
        }
    }
}

/// Every item of a stream of packed lists, with only a few lists in memory at a time.
pub fn stored<'a, T: DeserializeOwned + 'a>(
    host: &'a dyn Host,
    stream: &'a str,
) -> impl Iterator<Item = io::Result<T>> + 'a {
    records(host, stream, WHOLE_STREAM).flat_map(|record| {
        let (items, fault) = match record.and_then(|record| unpack(&record.data)) {
            Ok(items) => (items, None),
            Err(fault) => (Vec::new(), Some(Err(fault))),
        };
        items.into_iter().map(Ok).chain(fault)
    })
}

impl Ranked for WalkError {
    fn rank(&self) -> (u64, &[u8]) {
        (0, &self.path.0)
    }
}

fn at(position: u64) -> Range<u64> {
    position..position + 1
}

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("plain data")
}

fn record_of<T: Serialize>(items: &[T]) -> Option<Vec<u8>> {
    (!items.is_empty()).then(|| pack(items).expect("plain data"))
}
