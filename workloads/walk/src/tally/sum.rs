//! Adds each piece to the tally.
//!
//! The stored tally is rewritten at every commit, so it holds only what is small. What grows with
//! the tree or with its owners goes in records, and only when it changes.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use paceline_protocol::{Base64, Text};
use paceline_workload::{Edits, Error, Host, Merged, WHOLE_STREAM, records};
use serde::{Deserialize, Serialize};

use super::{
    streams::{self, at, json, record_of, stored},
    subtrees::Subtrees,
    volumes::SameVolumes,
};
use crate::{
    audit::{Audit, LargestFiles, LargestOnDisk, Ranked, Top},
    listing::Reach,
    piece::{HardLink, InodeId, Piece},
    report::WalkError,
    walk::Walk,
};

/// With more extensions than this, the rare ones move from the tally to records.
const EXTENSIONS_KEPT: usize = 1000;
/// Any further hung mounts are named only in the errors.
const HUNG_MOUNTS_KEPT: usize = 100;

/// The sum of a walk's pieces.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    /// The bytes of hard-linked files are in its tables by inode, but not in those by name.
    pub(super) audit: Audit,
    /// Hard-linked files join these only at the end.
    pub(super) largest_files: LargestFiles,
    #[serde(default)]
    pub(super) largest_on_disk: LargestOnDisk,
    pub(super) subtrees: Subtrees,
    /// The errors with the least paths.
    pub(super) first_errors: Top<WalkError, 100>,
    pub(super) errors: u64,
    /// How many of the errors leave no gap in the listing.
    #[serde(default)]
    pub(super) errors_outside_listing: u64,
    #[serde(default)]
    pub(super) hung_mounts: BTreeSet<Text>,
    /// The number of entries in the listing.
    pub(super) listed: u64,
    /// The number of inodes that have several names.
    pub(super) hard_linked: u64,
    /// The number of units, apart from the job's first.
    units_discovered: u64,
    units_done: u64,
    /// How many of those came with the rows of their directories.
    #[serde(default)]
    units_with_directories: u64,
    /// The number of packed lists in all streams, which is also the next one's position.
    lists_stored: u64,
    /// By uid. It is restored from records.
    #[serde(skip)]
    largest_by_owner: BTreeMap<u32, LargestFiles>,
    /// The hard-linked inodes whose bytes are counted. It is restored from records. It is a tree,
    /// because a hash table would stall the scheduler each time that it grew.
    #[serde(skip)]
    linked_inodes: BTreeSet<InodeId>,
    /// It is restored from a record.
    #[serde(skip)]
    same_volumes: SameVolumes,
}

impl Tally {
    /// Counts the piece of the units that are `done`.
    pub fn merge(&mut self, done: Range<u64>, mut piece: Piece, walk: &Walk) -> Merged {
        let mut edits = Edits::default();
        self.units_done += done.end - done.start;
        if piece.directories.is_some() {
            self.units_with_directories += done.end - done.start;
        } else if walk.options.shown_depth.is_some() {
            // A worker of the first release lists entries at any depth.
            let reach = Reach::of(walk);
            piece.listing.retain(|entry| reach.includes(&entry.path.0));
        }
        if done.start == 0 {
            self.same_volumes = SameVolumes::store(piece.same_volumes, &mut edits);
        }
        edits.remove(streams::UNITS, done);
        for unit in &piece.units {
            self.units_discovered += 1;
            edits.put(streams::UNITS, at(self.units_discovered), json(unit));
        }

        let counted = piece.audit.entries();
        self.audit.merge(piece.audit);
        for HardLink { id, inode, .. } in &piece.links.items {
            if self.linked_inodes.insert(self.same_volumes.unify(*id)) {
                self.hard_linked += 1;
                self.audit.add_by_inode(inode, inode.usage(), walk.as_of);
            }
        }
        for (uid, files) in piece.largest_files {
            self.rank_files(uid, files, &mut edits);
        }
        self.largest_on_disk.extend(piece.largest_on_disk);
        let ranked_depth = walk.options.ranked_depth();
        let subtrees = piece.largest_directories.into_iter();
        self.subtrees
            .largest
            .extend(subtrees.filter(|it| it.depth <= ranked_depth));
        let closed_with_links =
            self.subtrees
                .merge(&piece.shares, &piece.units, ranked_depth, &mut edits);

        let rare_extensions = self.audit.extensions.trim(EXTENSIONS_KEPT);
        let mut store = |stream, list: Option<Vec<u8>>| {
            if let Some(list) = list {
                edits.put(stream, at(self.lists_stored), list);
                self.lists_stored += 1;
            }
        };
        store(streams::LISTING, piece.listing.take_record());
        store(streams::ERRORS, piece.errors.take_record());
        store(streams::LINKS, piece.links.take_record());
        store(
            streams::LINKED_DIRECTORIES,
            piece.linked_directories.take_record(),
        );
        store(streams::LINKED_DIRECTORIES, record_of(&closed_with_links));
        store(streams::RARE_EXTENSIONS, record_of(&rare_extensions));
        let directories = piece.directories.map(|Base64(rows)| rows);
        store(
            streams::DIRECTORIES,
            directories.filter(|rows| !rows.is_empty()),
        );
        if self.has_reached_end() && self.has_all_directories() {
            edits.put(streams::HAS_ALL_DIRECTORIES, at(0), json(&true));
        }

        self.listed += piece.listing.items.len() as u64;
        self.count_errors(piece.errors.items, walk);
        self.hung_mounts.extend(piece.hung_mounts);
        while self.hung_mounts.len() > HUNG_MOUNTS_KEPT {
            self.hung_mounts.pop_last();
        }
        Merged {
            edits,
            discovered: piece.units.len() as u64,
            counted: Some(counted),
        }
    }

    /// Whether every unit is done: the job's first, and all that were discovered.
    pub fn has_reached_end(&self) -> bool {
        self.units_done > self.units_discovered
    }

    /// Whether every piece so far came with the rows of its directories. A worker that sends those also
    /// ranks files by their space on disk.
    pub fn has_all_directories(&self) -> bool {
        self.units_with_directories == self.units_done
    }

    /// Rebuilds the fields that are not stored with the tally.
    pub fn restore(&mut self, host: &dyn Host) -> Result<(), Error> {
        self.subtrees.restore(host)?;
        for record in records(host, streams::LARGEST_FILES, WHOLE_STREAM) {
            let record = record?;
            let uid = record.range.start as u32;
            let files = serde_json::from_slice(&record.data)?;
            self.largest_by_owner.insert(uid, files);
        }
        self.same_volumes = SameVolumes::read(host)?;
        for link in stored::<HardLink>(host, streams::LINKS) {
            self.linked_inodes.insert(self.same_volumes.unify(link?.id));
        }
        Ok(())
    }

    fn count_errors(&mut self, errors: Vec<WalkError>, walk: &Walk) {
        if errors.is_empty() {
            return;
        }
        let reach = Reach::of(walk);
        let harmless = errors.iter().filter(|error| !reach.has_gap_from(error));
        self.errors_outside_listing += harmless.count() as u64;
        self.errors += errors.len() as u64;
        self.first_errors.extend(errors);
    }

    /// Ranks one owner's files among all files, and among that owner's.
    fn rank_files(&mut self, uid: u32, files: LargestFiles, edits: &mut Edits) {
        let owned = self.largest_by_owner.entry(uid).or_default();
        let mut has_changed = false;
        for file in files {
            self.largest_files.add_with(file.rank(), || file.clone());
            has_changed |= owned.add(file);
        }
        if has_changed {
            edits.put(streams::LARGEST_FILES, at(uid.into()), json(owned));
        }
    }
}
