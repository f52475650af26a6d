//! The directories that a walk is in the middle of.

use std::sync::Arc;

use paceline_protocol::Text;

use super::{
    disk::{Directory, Status},
    names::Names,
    piece_builder::At,
    watch::Watch,
};
use crate::{
    audit::Size,
    path_rows::Totals,
    paths,
    unit::{Bookmark, Place},
};

/// The longest loop of directories that is noticed.
const TRAIL: usize = 32;
/// A slot keeps this many directories open. One further up is opened again when the walk returns to
/// it.
const OPEN_DIRECTORIES: usize = 16;

/// The way from a unit's directory down to the one being visited.
pub struct Descent {
    /// The unit's directory.
    pub place: Place,
    /// Where the root of `place` is on this machine.
    pub local_root: Arc<[u8]>,
    /// The path of the last frame, or of an entry in it.
    pub path: Vec<u8>,
    pub frames: Vec<Frame>,
    /// The inodes of the frames' directories, after those of `place`.
    pub trail: Vec<u64>,
    /// What handing back the frames would add to the piece.
    pub held_bytes: usize,
}

/// One directory of a descent.
#[derive(Default)]
pub struct Frame {
    /// `None` until it is opened, and again while the walk is far below it.
    pub directory: Option<Directory>,
    /// How many bytes of the descent's path are its own path.
    pub path_len: usize,
    /// The number of levels below the root.
    pub depth: usize,
    /// Its file system's number on this machine.
    pub device: u64,
    /// Its file system's number on every machine.
    pub volume: u64,
    /// The names that have been read but not visited.
    pub names: Names,
    /// Where to read on, if it has more names.
    pub unread: Option<Bookmark>,
    /// What has been counted in it, less what is in the later frames.
    pub size: Size,
    /// What has been counted of the directory itself and of the entries directly in it.
    pub own: Totals,
    /// Its part of the descent's `held_bytes`.
    pub held_bytes: usize,
}

impl Frame {
    /// Whether every name in it has been read and visited.
    pub fn is_finished(&self) -> bool {
        self.names.is_empty() && self.unread.is_none()
    }
}

impl Descent {
    /// Starts at a unit's directory. `first` says which of its names are to be visited.
    pub fn new(place: Place, local_root: Arc<[u8]>, first: Frame) -> Self {
        let path = place.path.0.clone();
        let first = Frame {
            path_len: path.len(),
            depth: paths::depth(&path, place.root_len),
            volume: place.volume,
            ..first
        };
        Self {
            local_root,
            path,
            frames: vec![first],
            trail: place.trail.clone(),
            held_bytes: 0,
            place,
        }
    }

    /// Goes into the directory at the descent's path, whose inode has this number.
    pub fn push(&mut self, frame: Frame, inode: u64) {
        self.frames.push(frame);
        self.trail.push(inode);
        if let Some(far) = self.frames.len().checked_sub(OPEN_DIRECTORIES + 1) {
            self.frames[far].directory = None;
        }
    }

    /// Goes up from the last frame, and adds its size to its parent's.
    pub fn pop(&mut self) {
        let left = self.frames.pop().expect("a descent has a frame");
        self.trail.pop();
        self.held_bytes -= left.held_bytes;
        let parent = self.last();
        parent.size += left.size;
        let path_len = parent.path_len;
        self.path.truncate(path_len);
    }

    pub fn last(&mut self) -> &mut Frame {
        self.frames.last_mut().expect("a descent has a frame")
    }

    pub fn is_at_root(&self) -> bool {
        self.frames.last().is_some_and(|frame| frame.depth == 0)
    }

    /// Where the entry at the descent's path is.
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
        let below_root = paths::beneath(path, self.place.root()).unwrap_or_default();
        paths::join(&self.local_root, below_root)
    }

    /// Estimates again what the last frame's names, paths and trail would take if handed back.
    pub fn update_held_bytes(&mut self) {
        let frame = self.last();
        let before = frame.held_bytes;
        let now = frame.names.bytes() + 3 * frame.path_len + 12 * TRAIL;
        frame.held_bytes = now;
        self.held_bytes = self.held_bytes - before + now;
    }

    /// Whether the directory being visited is one of those above it. The trail may come from a
    /// machine with other inode numbers, so a match is checked on the disk.
    pub fn has_passed(&self, status: &Status, watch: &Watch) -> bool {
        let mut above = (1..=TRAIL).zip(self.trail.iter().rev());
        let is_above = |levels| {
            watch.during(&self.path, self.place.root_len, || {
                self.is_above(levels, status)
            })
        };
        above.any(|(levels, &number)| number == status.number && is_above(levels))
    }

    /// Whether the directory that is `levels` above the descent's path has this device and inode.
    fn is_above(&self, levels: usize, status: &Status) -> bool {
        let mut path = &self.path[..];
        for _ in 0..levels {
            path = paths::parent(path);
        }
        Directory::status_of(&self.local(path))
            .is_ok_and(|above| above.device == status.device && above.number == status.number)
    }

    /// The place of the frame at `index`, for a unit that goes on there.
    pub fn place_of(&self, index: usize) -> Place {
        let frame = &self.frames[index];
        let path = &self.path[..frame.path_len];
        let frames_below = self.frames.len() - 1 - index;
        let trail = &self.trail[..self.trail.len() - frames_below];
        let is_under_path = |skip: &&Text| paths::beneath(&skip.0, path).is_some();
        let skips = self.place.skips.iter().filter(is_under_path);
        Place {
            path: Text(path.to_vec()),
            root_len: self.place.root_len,
            root_inode: self.place.root_inode,
            volume: frame.volume,
            trail: trail[trail.len().saturating_sub(TRAIL)..].to_vec(),
            skips: skips.cloned().collect(),
        }
    }
}
