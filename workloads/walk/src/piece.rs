//! A chunk's `result`.

use std::collections::{BTreeMap, BTreeSet};

use paceline_protocol::{Base64, Invalid, Text};
use serde::{Deserialize, Serialize};

use crate::{
    audit::{Audit, Inode, LargestDirectories, LargestFiles, LargestOnDisk, Size, Subtree},
    packed::Packed,
    path_rows::RowReader,
    paths::{is_path, is_rooted},
    report::{Entry, WalkError},
    unit::Unit,
};

/// What a chunk counted, and what it left for other chunks.
#[derive(Default, Serialize, Deserialize)]
pub struct Piece {
    pub audit: Audit,
    /// The largest files of each owner, by uid.
    pub largest_files: BTreeMap<u32, LargestFiles>,
    /// A worker of the first release sends none.
    #[serde(default)]
    pub largest_on_disk: LargestOnDisk,
    /// The largest of the subtrees that lie wholly within this chunk.
    pub largest_directories: LargestDirectories,
    /// The subtrees with hard links in them, whose size is known only at the job's end.
    pub linked_directories: Packed<Subtree>,
    /// What it counted in directories that other chunks count in too.
    pub shares: Vec<Share>,
    /// Every name that it met of an inode with several.
    pub links: Packed<HardLink>,
    pub listing: Packed<Entry>,
    pub errors: Packed<WalkError>,
    /// The work that was not reached, nearest the root first.
    pub units: Vec<Unit>,
    /// What it counted directly in each directory, as [rows](crate::path_rows) of one total each.
    /// They leave out the space of hard-linked files. A worker of the first release sends none.
    #[serde(default)]
    pub directories: Option<Base64>,
    /// In a job's first piece: for each volume that is another's second mount, that other volume.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub same_volumes: BTreeMap<u64, u64>,
    /// The mount points on which something was left out because it gave no answer.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub hung_mounts: BTreeSet<Text>,
}

/// What a chunk adds to a directory that it did not walk from start to end, and to all above it.
#[derive(Serialize, Deserialize)]
pub struct Share {
    pub path: Text,
    /// How many of the path's bytes are its root.
    pub root_len: usize,
    pub size: Size,
    /// Whether it comes from one of the chunk's units within this directory.
    pub ends_unit: bool,
}

/// One name of an inode that has several. The worker counts the name, and the scheduler the bytes.
#[derive(Serialize, Deserialize)]
pub struct HardLink {
    pub id: InodeId,
    pub path: Text,
    /// How many of the path's bytes are its root.
    pub root_len: usize,
    pub inode: Inode,
}

/// Identifies an inode across machines. In JSON it is a pair.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "(u64, u64)", into = "(u64, u64)")]
pub struct InodeId {
    pub volume: u64,
    pub number: u64,
}

impl From<(u64, u64)> for InodeId {
    fn from((volume, number): (u64, u64)) -> Self {
        Self { volume, number }
    }
}

impl From<InodeId> for (u64, u64) {
    fn from(id: InodeId) -> Self {
        (id.volume, id.number)
    }
}

impl Piece {
    /// Refuses a piece that `units_done` units cannot have given.
    pub fn check(&self, units_done: u64) -> Result<(), Invalid> {
        let ended = self.shares.iter().filter(|share| share.ends_unit).count() as u64;
        if ended > units_done {
            return Err(Invalid::field(
                "shares",
                format!("{ended} units ended, but {units_done} were done"),
            ));
        }
        let is_under_root = |share: &Share| is_rooted(&share.path.0, share.root_len);
        if !self.shares.iter().all(is_under_root) {
            return Err(Invalid::field("shares", "a path is not under its root"));
        }
        // Only the scheduler may name new roots.
        let may_be_handed_back = |unit: &Unit| unit.is_sound() && !matches!(unit, Unit::Roots(_));
        if !self.units.iter().all(may_be_handed_back) {
            return Err(Invalid::field("units", "a unit is not under its root"));
        }
        self.check_directories()
    }

    fn check_directories(&self) -> Result<(), Invalid> {
        let Some(Base64(bytes)) = &self.directories else {
            return Ok(());
        };
        let refuse = |error: std::io::Error| Invalid::field("directories", error.to_string());
        let mut rows = RowReader::new(bytes);
        while rows.next_row::<1>().map_err(refuse)?.is_some() {
            if !is_path(&rows.path) {
                return Err(Invalid::field("directories", "a row has no absolute path"));
            }
        }
        Ok(())
    }
}
