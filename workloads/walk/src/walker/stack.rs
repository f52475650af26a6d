//! The directories that a walk is in the middle of.

use std::sync::Arc;

use super::{
    disk::{Directory, Status},
    names::Names,
    notes::At,
};
use crate::{
    audit::Size,
    paths,
    unit::{Bookmark, Place},
};

/// The longest loop of directories that is noticed.
pub const TRAIL: usize = 32;

/// The way from a unit's directory down to the one being visited.
pub struct Descent {
    pub place: Place,
    pub local_root: Arc<[u8]>,
    /// The path of the last frame, or of an entry in it.
    pub path: Vec<u8>,
    pub frames: Vec<Frame>,
    /// The inodes of the frames' directories, after those of `place`.
    pub trail: Vec<u64>,
    /// What handing back the frames would add to the piece.
    pub held_bytes: usize,
}

#[derive(Default)]
pub struct Frame {
    pub directory: Option<Directory>,
    pub path_len: usize,
    pub depth: usize,
    pub device: u64,
    pub volume: u64,
    pub names: Names,
    pub unread: Option<Bookmark>,
    /// What has been counted in it, less what is in the later frames.
    pub size: Size,
    /// Its part of the descent's `held_bytes`.
    pub held_bytes: usize,
}

impl Descent {
    pub fn last(&mut self) -> &mut Frame {
        self.frames.last_mut().expect("a descent has a frame")
    }

    pub fn is_at_root(&self) -> bool {
        self.frames.last().is_some_and(|frame| frame.depth == 0)
    }

    pub fn at(&self, depth: usize, volume: u64) -> At<'_> {
        At {
            path: &self.path,
            root_len: self.place.root_len,
            depth,
            volume,
        }
    }

    /// Where a path under the root is on this machine.
    pub fn local(&self, path: &[u8]) -> Vec<u8> {
        paths::join(
            &self.local_root,
            paths::beneath(path, self.place.root()).unwrap_or_default(),
        )
    }

    pub fn weigh_last(&mut self) {
        let frame = self.last();
        let (before, now) = (
            frame.held_bytes,
            frame.names.bytes() + 3 * frame.path_len + 12 * TRAIL,
        );
        frame.held_bytes = now;
        self.held_bytes = self.held_bytes - before + now;
    }

    /// Whether the directory being visited is one of those above it. The trail may come from a machine
    /// with other inode numbers, so a match is looked at again.
    pub fn has_passed(&self, status: &Status) -> bool {
        let mut matches = (1..=TRAIL)
            .zip(self.trail.iter().rev())
            .filter(|&(_, &number)| number == status.number);
        matches.any(|(levels, _)| {
            let above = (0..levels).fold(&self.path[..], |path, _| paths::split(path).0);
            Directory::status_of(&self.local(above))
                .is_ok_and(|above| (above.device, above.number) == (status.device, status.number))
        })
    }
}
