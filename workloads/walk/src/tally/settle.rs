//! What can be known only at a walk's end, from its records.
//!
//! The bytes of a hard-linked file go to the least of its paths. Any rule that could be applied earlier
//! would depend on which chunk came first.

use std::collections::{BTreeMap, hash_map::Entry};

use paceline_workload::{Error, Host};
use rustc_hash::FxHashMap;

use super::{Tally, stored, streams, subtrees::stored_open};
use crate::{
    EntryType,
    audit::{Audit, BigFile, LargestDirectories, LargestFiles, RANKED_DEPTH, Subtree},
    paths,
    piece::HardLink,
};

/// The links are read once for each such number of inodes, which bounds the paths held in memory.
const INODES_PER_PASS: u64 = 2_000_000;
/// With more extensions than this, some files of a rare one may be counted with "all others".
const EXTENSIONS_SUMMED: usize = 200_000;

/// The parts of a tally that settling changes.
pub struct Settled {
    pub audit: Audit,
    pub largest_files: LargestFiles,
    pub largest_directories: LargestDirectories,
    /// To be ranked with those that the tally has stored.
    pub linked_by_owner: BTreeMap<u32, LargestFiles>,
}

impl Settled {
    pub fn not_yet(tally: &Tally) -> Self {
        Self {
            audit: tally.audit.clone(),
            largest_files: tally.largest_files.clone(),
            largest_directories: tally.subtrees.largest.clone(),
            linked_by_owner: BTreeMap::new(),
        }
    }

    pub fn new(tally: &Tally, host: &dyn Host) -> Result<Self, Error> {
        let mut settled = Self::not_yet(tally);
        for row in stored(host, streams::RARE_EXTENSIONS) {
            let (extension, usage) = row?;
            settled.audit.extensions.add(extension, usage);
            settled.audit.extensions.trim(EXTENSIONS_SUMMED);
        }
        if tally.hard_linked > 0 {
            settled.place_links(tally.hard_linked.div_ceil(INODES_PER_PASS), host)?;
        }
        Ok(settled)
    }

    fn place_links(&mut self, passes: u64, host: &dyn Host) -> Result<(), Error> {
        let mut contenders = self.take_contenders(host)?;
        for pass in 0..passes {
            for link in least_names(host, |inode| inode % passes == pass)? {
                let (path, usage) = (&link.path.0, link.inode.usage());
                for directory in paths::lineage(path, link.root_len).take(RANKED_DEPTH + 1) {
                    if let Some(subtree) = contenders.get_mut(directory) {
                        subtree.size.usage += usage;
                    }
                }
                if link.inode.kind == EntryType::File {
                    self.audit.add_by_name(
                        paths::split(path).1,
                        paths::depth(path, link.root_len),
                        usage,
                    );
                    let owned = self.linked_by_owner.entry(link.inode.uid).or_default();
                    for ranking in [owned, &mut self.largest_files] {
                        ranking.offer_with((usage.bytes, path), || BigFile::new(path, &link.inode));
                    }
                }
            }
        }
        self.largest_directories.extend(contenders.into_values());
        Ok(())
    }

    /// The ranked directories, and those that their hard links could lift among them.
    fn take_contenders(&mut self, host: &dyn Host) -> Result<FxHashMap<Vec<u8>, Subtree>, Error> {
        let floor = self.largest_directories.floor();
        let closed = stored(host, streams::LINKED_DIRECTORIES).map(|subtree| Ok(subtree?));
        let open = stored_open(host).map(|open| open.map(|open| open.subtree));
        let ranked = std::mem::take(&mut self.largest_directories)
            .into_iter()
            .map(Ok);
        let mut contenders = FxHashMap::default();
        for subtree in closed.chain(open).chain(ranked) {
            let subtree: Subtree = subtree?;
            if subtree
                .size
                .usage
                .disk_bytes
                .saturating_add(subtree.size.linked)
                >= floor
            {
                contenders.insert(subtree.path.0.clone(), subtree);
            }
        }
        Ok(contenders)
    }
}

fn least_names(
    host: &dyn Host,
    is_wanted: impl Fn(u64) -> bool,
) -> Result<impl Iterator<Item = HardLink>, Error> {
    let mut least = FxHashMap::<_, HardLink>::default();
    for link in stored::<HardLink>(host, streams::LINKS) {
        let link = link?;
        if !is_wanted(link.id.1) {
            continue;
        }
        match least.entry(link.id) {
            Entry::Occupied(known) if known.get().path <= link.path => {}
            entry => drop(entry.insert_entry(link)),
        }
    }
    Ok(least.into_values())
}
