//! What can be known only at a walk's end, from its records.
//!
//! The bytes of a hard-linked file go to the least of its paths. Any rule that could be applied
//! earlier would depend on which chunk came first.

use std::collections::{BTreeMap, hash_map::Entry};

use paceline_workload::{Error, Host};
use rustc_hash::FxHashMap;

use super::{
    streams::{self, stored},
    subtrees::stored_open,
    sum::Tally,
    volumes::SameVolumes,
};
use crate::{
    audit::{Audit, BigFile, LargestDirectories, LargestFiles, LargestOnDisk, Rank, Subtree},
    paths,
    piece::HardLink,
    report::EntryType,
};

/// The links are read once for each such number of inodes, which bounds the paths held in memory.
const INODES_PER_PASS: u64 = 2_000_000;
/// With more extensions than this, some files of a rare one may be counted with "all others".
const EXTENSIONS_SUMMED: usize = 200_000;

/// The parts of a tally that settling changes.
pub struct Settled {
    pub audit: Audit,
    pub largest_files: LargestFiles,
    pub largest_on_disk: LargestOnDisk,
    pub largest_directories: LargestDirectories,
    /// Each owner's largest hard-linked files, to be ranked with the files that the tally has
    /// stored.
    pub linked_by_owner: BTreeMap<u32, LargestFiles>,
}

impl Settled {
    /// The tally's parts as they are, without reading any record.
    pub fn not_yet(tally: &Tally) -> Self {
        Self {
            audit: tally.audit.clone(),
            largest_files: tally.largest_files.clone(),
            largest_on_disk: tally.largest_on_disk.clone(),
            largest_directories: tally.subtrees.largest.clone(),
            linked_by_owner: BTreeMap::new(),
        }
    }

    /// The tally's parts, with the rare extensions and the hard-linked files added.
    pub fn new(tally: &Tally, ranked_depth: usize, host: &dyn Host) -> Result<Self, Error> {
        let mut settled = Self::not_yet(tally);
        for row in stored(host, streams::RARE_EXTENSIONS) {
            let (extension, usage) = row?;
            settled.audit.extensions.add(extension, usage);
            settled.audit.extensions.trim(EXTENSIONS_SUMMED);
        }
        if tally.hard_linked > 0 {
            let passes = tally.hard_linked.div_ceil(INODES_PER_PASS);
            settled.place_links(passes, ranked_depth, host)?;
        }
        Ok(settled)
    }

    /// Adds each hard-linked inode's bytes to the tables and directories of its least path.
    fn place_links(
        &mut self,
        passes: u64,
        ranked_depth: usize,
        host: &dyn Host,
    ) -> Result<(), Error> {
        let mut candidates = self.take_candidates(host)?;
        candidates.retain(|_, subtree| subtree.depth <= ranked_depth);
        for pass in 0..passes {
            for link in least_names(host, |inode| inode % passes == pass)? {
                let directories = paths::lineage(&link.path.0, link.root_len);
                for directory in directories.take(ranked_depth + 1) {
                    if let Some(subtree) = candidates.get_mut(directory) {
                        subtree.size.usage += link.inode.usage();
                    }
                }
                if link.inode.kind == EntryType::File {
                    self.place_file(&link);
                }
            }
        }
        self.largest_directories.extend(candidates.into_values());
        Ok(())
    }

    fn place_file(&mut self, link: &HardLink) {
        let path = &link.path.0;
        let usage = link.inode.usage();
        let depth = paths::depth(path, link.root_len);
        self.audit.add_by_name(paths::name(path), depth, usage);

        let rank = Rank::new(usage.bytes, path);
        let file = || BigFile::new(path, &link.inode);
        let owned = self.linked_by_owner.entry(link.inode.uid).or_default();
        owned.add_with(rank, file);
        self.largest_files.add_with(rank, file);
        self.largest_on_disk.add_file(path, &link.inode);
    }

    /// The ranked directories, and those that their hard links could lift among them, by path.
    fn take_candidates(&mut self, host: &dyn Host) -> Result<FxHashMap<Vec<u8>, Subtree>, Error> {
        let floor = self.largest_directories.floor();
        let mut candidates = FxHashMap::default();
        let mut consider = |subtree: Subtree| {
            if subtree.size.most_disk_bytes() >= floor {
                candidates.insert(subtree.path.0.clone(), subtree);
            }
        };
        for closed in stored(host, streams::LINKED_DIRECTORIES) {
            consider(closed?);
        }
        for open in stored_open(host) {
            consider(open?.subtree);
        }
        for ranked in std::mem::take(&mut self.largest_directories) {
            consider(ranked);
        }
        Ok(candidates)
    }
}

/// The link with the least path, for each inode whose number `is_wanted`.
fn least_names(
    host: &dyn Host,
    is_wanted: impl Fn(u64) -> bool,
) -> Result<impl Iterator<Item = HardLink>, Error> {
    let volumes = SameVolumes::read(host)?;
    let mut least = FxHashMap::<_, HardLink>::default();
    for link in stored::<HardLink>(host, streams::LINKS) {
        let link = link?;
        if !is_wanted(link.id.number) {
            continue;
        }
        match least.entry(volumes.unify(link.id)) {
            Entry::Occupied(known) if known.get().path <= link.path => {}
            entry => {
                entry.insert_entry(link);
            }
        }
    }
    Ok(least.into_values())
}
