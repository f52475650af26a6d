//! The summaries of a walk. Each is bounded, and merges to the same value in any order.

mod classes;
mod extensions;
mod top;

use std::{ops::AddAssign, sync::Arc};

pub use classes::*;
pub use extensions::*;
use paceline_protocol::Text;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
pub use top::*;

use crate::{EntryType, Usage};

/// Files at this depth or more share a row.
pub const LAST_DEPTH: usize = 64;
/// Directories down to this depth are ranked by size. Deeper ones count only towards those above.
pub const RANKED_DEPTH: usize = 32;

pub type LargestFiles = Top<BigFile, 100>;
pub type LargestDirectories = Top<Subtree, 500>;

/// What all the names of a file have in common.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Inode {
    pub kind: EntryType,
    pub bytes: u64,
    pub disk_bytes: u64,
    pub uid: u32,
    pub gid: u32,
    /// Modified, accessed and changed, in seconds since 1970.
    pub times: [i64; 3],
}

impl Inode {
    /// Its bytes, without a name.
    pub fn usage(&self) -> Usage {
        let bytes = if self.kind == EntryType::File {
            self.bytes
        } else {
            0
        };
        Usage {
            files: 0,
            bytes,
            disk_bytes: self.disk_bytes,
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Audit {
    /// Its `disk_bytes` are those of all entries. The tables are of regular files alone.
    pub total: Usage,
    pub directories: u64,
    pub symlinks: u64,
    pub other: u64,
    pub sizes: [Usage; SIZE_CLASSES],
    pub ages: [[Usage; AGE_CLASSES]; 3],
    pub owners: FxHashMap<u32, Account>,
    pub groups: FxHashMap<u32, Account>,
    pub extensions: Extensions,
    pub depths: Vec<Usage>,
    pub deepest: Top<Extreme, 1>,
    pub widest: Top<Extreme, 1>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Account {
    pub name: Option<Arc<str>>,
    pub usage: Usage,
}

impl Audit {
    pub fn entries(&self) -> u64 {
        [self.directories, self.symlinks, self.other]
            .into_iter()
            .fold(self.total.files, u64::saturating_add)
    }

    /// Adds to the tables in which every name of a file falls in the same row.
    pub fn add_by_inode(&mut self, inode: &Inode, usage: Usage, as_of: i64) {
        self.total += usage;
        if inode.kind != EntryType::File {
            return;
        }
        self.sizes[size_class(inode.bytes)] += usage;
        for (table, time) in self.ages.iter_mut().zip(inode.times) {
            table[age_class(as_of.saturating_sub(time))] += usage;
        }
        self.owners.entry(inode.uid).or_default().usage += usage;
        self.groups.entry(inode.gid).or_default().usage += usage;
    }

    /// Adds a regular file to the other tables.
    pub fn add_by_name(&mut self, name: &[u8], depth: usize, usage: Usage) {
        self.extensions.add(Extension::of(name), usage);
        self.add_at_depth(depth, usage);
    }

    pub fn merge(&mut self, other: Self) {
        self.total += other.total;
        self.directories = self.directories.saturating_add(other.directories);
        self.symlinks = self.symlinks.saturating_add(other.symlinks);
        self.other = self.other.saturating_add(other.other);
        let classes = self.sizes.iter_mut().chain(self.ages.as_flattened_mut());
        classes
            .zip(other.sizes.iter().chain(other.ages.as_flattened()))
            .for_each(|(sum, more)| *sum += *more);
        for (accounts, more) in [
            (&mut self.owners, other.owners),
            (&mut self.groups, other.groups),
        ] {
            for (id, Account { name, usage }) in more {
                let account = accounts.entry(id).or_default();
                account.usage += usage;
                // Machines may disagree on a name, and the choice must not depend on their order.
                account.name = account.name.take().into_iter().chain(name).min();
            }
        }
        other
            .extensions
            .into_rows()
            .for_each(|(extension, usage)| self.extensions.add(extension, usage));
        other
            .depths
            .into_iter()
            .enumerate()
            .for_each(|(depth, usage)| self.add_at_depth(depth, usage));
        self.deepest.extend(other.deepest);
        self.widest.extend(other.widest);
    }

    fn add_at_depth(&mut self, depth: usize, usage: Usage) {
        let row = depth.min(LAST_DEPTH);
        if row >= self.depths.len() {
            self.depths.resize(row + 1, Usage::default());
        }
        self.depths[row] += usage;
    }
}

/// The sums stop at their limit: three sparse files can claim more than 2^64 bytes.
impl AddAssign for Usage {
    fn add_assign(&mut self, more: Self) {
        self.files = self.files.saturating_add(more.files);
        self.bytes = self.bytes.saturating_add(more.bytes);
        self.disk_bytes = self.disk_bytes.saturating_add(more.disk_bytes);
    }
}

/// What is in a directory's subtree, the directory included.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Size {
    /// Without the bytes of hard-linked files.
    pub usage: Usage,
    pub directories: u64,
    /// The most that hard-linked files can add to its `disk_bytes`; 0 only if there are none.
    pub linked: u64,
}

impl AddAssign for Size {
    fn add_assign(&mut self, more: Self) {
        self.usage += more.usage;
        self.directories = self.directories.saturating_add(more.directories);
        self.linked = self.linked.saturating_add(more.linked);
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Subtree {
    pub path: Text,
    pub depth: usize,
    pub size: Size,
}

impl Ranked for Subtree {
    fn rank(&self) -> (u64, &[u8]) {
        (self.size.usage.disk_bytes, &self.path.0)
    }
}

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
        let Inode {
            bytes,
            disk_bytes,
            uid,
            times: [modified, ..],
            ..
        } = *inode;
        Self {
            path: Text(path.to_vec()),
            bytes,
            disk_bytes,
            uid,
            modified,
        }
    }
}

impl Ranked for BigFile {
    fn rank(&self) -> (u64, &[u8]) {
        (self.bytes, &self.path.0)
    }
}

/// A directory, with its depth or its width.
#[derive(Clone, Serialize, Deserialize)]
pub struct Extreme(pub u64, pub Text);

impl Ranked for Extreme {
    fn rank(&self) -> (u64, &[u8]) {
        (self.0, &self.1.0)
    }
}
