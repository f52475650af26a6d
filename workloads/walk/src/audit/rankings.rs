//! The files and directories that a walk ranks, and what it ranks them by.

use std::ops::AddAssign;

use paceline_protocol::Text;
use serde::{Deserialize, Serialize};

use super::{
    inode::Inode,
    top::{Rank, Ranked, Top},
};
use crate::report::{Usage, WalkError};

/// Directories down to this depth are ranked by size. Deeper ones count only towards those above.
pub const RANKED_DEPTH: usize = 32;

pub type LargestFiles = Top<BigFile, 100>;
pub type LargestOnDisk = Top<OnDisk, 20>;
pub type LargestDirectories = Top<Subtree, 500>;

/// What is in a directory's subtree, the directory included.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Size {
    /// Without the bytes of hard-linked files.
    pub usage: Usage,
    pub directories: u64,
    /// The most that hard-linked files can add to its `disk_bytes`; 0 only if there are none.
    pub linked: u64,
}

impl Size {
    /// The most that its `disk_bytes` can be once the hard-linked files are placed.
    pub fn most_disk_bytes(&self) -> u64 {
        self.usage.disk_bytes.saturating_add(self.linked)
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, more: Self) {
        self.usage += more.usage;
        self.directories = self.directories.saturating_add(more.directories);
        self.linked = self.linked.saturating_add(more.linked);
    }
}

/// A directory, ranked by the disk space of all that is under it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Subtree {
    pub path: Text,
    pub depth: usize,
    pub size: Size,
}

impl Ranked for Subtree {
    fn rank(&self) -> Rank<'_> {
        Rank::new(self.size.usage.disk_bytes, &self.path.0)
    }
}

/// A regular file, ranked by its size.
#[derive(Clone, Serialize, Deserialize)]
pub struct BigFile {
    pub path: Text,
    pub bytes: u64,
    pub disk_bytes: u64,
    pub uid: u32,
    pub modified: i64,
}

impl BigFile {
    pub fn new(path: &[u8], inode: &Inode) -> Self {
        let [modified, ..] = inode.times;
        Self {
            path: Text(path.to_vec()),
            bytes: inode.bytes,
            disk_bytes: inode.disk_bytes,
            uid: inode.uid,
            modified,
        }
    }
}

impl Ranked for BigFile {
    fn rank(&self) -> Rank<'_> {
        Rank::new(self.bytes, &self.path.0)
    }
}

/// A regular file, ranked by its space on disk. Sparse files cannot crowd it out of that ranking.
#[derive(Clone, Serialize, Deserialize)]
pub struct OnDisk(pub BigFile);

impl Ranked for OnDisk {
    fn rank(&self) -> Rank<'_> {
        Rank::new(self.0.disk_bytes, &self.0.path.0)
    }
}

impl LargestOnDisk {
    pub fn add_file(&mut self, path: &[u8], inode: &Inode) {
        let rank = Rank::new(inode.disk_bytes, path);
        self.add_with(rank, || OnDisk(BigFile::new(path, inode)));
    }
}

/// A directory, ranked by its depth or by its width. In JSON it is a pair.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "(u64, Text)", into = "(u64, Text)")]
pub struct Extreme {
    pub measure: u64,
    pub path: Text,
}

impl From<(u64, Text)> for Extreme {
    fn from((measure, path): (u64, Text)) -> Self {
        Self { measure, path }
    }
}

impl From<Extreme> for (u64, Text) {
    fn from(extreme: Extreme) -> Self {
        (extreme.measure, extreme.path)
    }
}

impl Ranked for Extreme {
    fn rank(&self) -> Rank<'_> {
        Rank::new(self.measure, &self.path.0)
    }
}

/// Errors have no weight, so they are in order of path.
impl Ranked for WalkError {
    fn rank(&self) -> Rank<'_> {
        Rank::new(0, &self.path.0)
    }
}
