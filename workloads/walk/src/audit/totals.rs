//! A walk's counts, and its tables of files by size, age, owner, extension and depth.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{
    classes::{AGE_CLASSES, SIZE_CLASSES, age_class, size_class},
    extensions::{Extension, Extensions},
    inode::Inode,
    rankings::Extreme,
    top::Top,
};
use crate::report::{EntryType, Usage};

/// Files at this depth or more share a row.
pub const LAST_DEPTH: usize = 64;

/// The counts of one chunk, or of all the chunks so far.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Audit {
    /// Its `disk_bytes` are those of all entries. The tables are of regular files alone.
    pub total: Usage,
    pub directories: u64,
    pub symlinks: u64,
    pub other: u64,
    pub sizes: [Usage; SIZE_CLASSES],
    /// A table for each of an [`Inode`]'s `times`.
    pub ages: [[Usage; AGE_CLASSES]; 3],
    pub owners: FxHashMap<u32, Account>,
    pub groups: FxHashMap<u32, Account>,
    pub extensions: Extensions,
    /// By the number of levels below the root.
    pub depths: Vec<Usage>,
    pub deepest: Top<Extreme, 1>,
    pub widest: Top<Extreme, 1>,
}

/// An owner or a group, and its files.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Account {
    pub name: Option<Arc<str>>,
    pub usage: Usage,
}

impl Audit {
    /// The number of entries of every type.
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

    /// Adds a regular file to the tables in which its row depends on its path.
    pub fn add_by_name(&mut self, name: &[u8], depth: usize, usage: Usage) {
        self.extensions.add(Extension::of(name), usage);
        self.add_at_depth(depth, usage);
    }

    pub fn merge(&mut self, other: Self) {
        self.total += other.total;
        self.directories = self.directories.saturating_add(other.directories);
        self.symlinks = self.symlinks.saturating_add(other.symlinks);
        self.other = self.other.saturating_add(other.other);
        merge_classes(&mut self.sizes, &other.sizes);
        merge_classes(self.ages.as_flattened_mut(), other.ages.as_flattened());
        merge_accounts(&mut self.owners, other.owners);
        merge_accounts(&mut self.groups, other.groups);
        for (extension, usage) in other.extensions.into_rows() {
            self.extensions.add(extension, usage);
        }
        for (depth, usage) in other.depths.into_iter().enumerate() {
            self.add_at_depth(depth, usage);
        }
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

fn merge_classes(sums: &mut [Usage], more: &[Usage]) {
    for (sum, &more) in sums.iter_mut().zip(more) {
        *sum += more;
    }
}

fn merge_accounts(accounts: &mut FxHashMap<u32, Account>, more: FxHashMap<u32, Account>) {
    for (id, Account { name, usage }) in more {
        let account = accounts.entry(id).or_default();
        account.usage += usage;
        // Machines may disagree on a name. The least one wins, so their order does not matter.
        if let Some(name) = name
            && account.name.as_ref().is_none_or(|known| name < *known)
        {
            account.name = Some(name);
        }
    }
}
