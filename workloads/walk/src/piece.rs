//! A chunk's `result`.

use std::collections::BTreeMap;

use paceline_protocol::{Invalid, Text};
use serde::{Deserialize, Serialize};

use crate::{
    Entry, WalkError,
    audit::{Audit, Inode, LargestDirectories, LargestFiles, Size, Subtree},
    packed::Packed,
    unit::{Unit, is_rooted},
};

#[derive(Default, Serialize, Deserialize)]
pub struct Piece {
    pub audit: Audit,
    /// By owner.
    pub largest_files: BTreeMap<u32, LargestFiles>,
    /// The largest of the subtrees that lie wholly within this chunk.
    pub largest_directories: LargestDirectories,
    /// Those with hard links in them, whose size is known only at the job's end.
    pub linked_directories: Packed<Subtree>,
    pub shares: Vec<Share>,
    pub links: Packed<HardLink>,
    pub listing: Packed<Entry>,
    pub errors: Packed<WalkError>,
    /// The work that was not reached, nearest the root first.
    pub units: Vec<Unit>,
}

/// What a chunk adds to a directory that it did not walk from start to end, and to all above it.
#[derive(Serialize, Deserialize)]
pub struct Share {
    pub path: Text,
    pub root_len: usize,
    pub size: Size,
    /// Whether it comes from one of the chunk's units within this directory.
    pub ends_unit: bool,
}

/// One name of an inode that has several. The worker counts the name, and the scheduler the bytes.
#[derive(Serialize, Deserialize)]
pub struct HardLink {
    /// The volume and the inode's number.
    pub id: (u64, u64),
    pub path: Text,
    pub root_len: usize,
    pub inode: Inode,
}

impl Piece {
    pub fn check(&self, units_done: u64) -> Result<(), Invalid> {
        let ended = self.shares.iter().filter(|share| share.ends_unit).count() as u64;
        if ended > units_done {
            return Err(Invalid::field(
                "shares",
                format!("{ended} units ended, but {units_done} were done"),
            ));
        }
        if !self
            .shares
            .iter()
            .all(|share| is_rooted(&share.path.0, share.root_len))
        {
            return Err(Invalid::field("shares", "a path is not under its root"));
        }
        if !self
            .units
            .iter()
            .all(|unit| unit.is_sound() && !matches!(unit, Unit::Roots(_)))
        {
            return Err(Invalid::field("units", "a unit is not under its root"));
        }
        Ok(())
    }
}
