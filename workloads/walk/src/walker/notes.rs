//! Writes down what a chunk sees, as its piece.

use paceline_protocol::Text;

use super::{disk::Status, job::Job};
use crate::{
    Entry, EntryType, Usage, WalkError,
    audit::{BigFile, Extreme, RANKED_DEPTH, Size, Subtree},
    paths,
    piece::{HardLink, Piece},
    report::time,
};

/// About what a row takes in JSON, beside its path.
const ROW_BYTES: usize = 160;
const TABLE_ROW_BYTES: usize = 80;

pub struct Notes<'a> {
    job: &'a Job,
    pub piece: Piece,
    row_bytes: usize,
}

/// Where an entry is.
#[derive(Clone, Copy)]
pub struct At<'a> {
    pub path: &'a [u8],
    pub root_len: usize,
    pub depth: usize,
    pub volume: u64,
}

impl<'a> Notes<'a> {
    pub fn new(job: &'a Job) -> Self {
        Self {
            job,
            piece: Piece::default(),
            row_bytes: 0,
        }
    }

    /// Roughly the piece's size in JSON.
    pub fn bytes(&self) -> usize {
        let audit = &self.piece.audit;
        self.row_bytes
            + TABLE_ROW_BYTES * (audit.extensions.len() + audit.owners.len() + audit.groups.len())
    }

    /// Allows for a row of the piece.
    pub fn reserve(&mut self, path: &[u8]) {
        self.row_bytes += ROW_BYTES + path.len();
    }

    /// Counts an entry, and returns what it adds to a subtree.
    pub fn entry(&mut self, at: At<'_>, status: &Status) -> Size {
        let (inode, path) = (&status.inode, at.path);
        let mut size = Size::default();
        let is_linked = status.links > 1 && inode.kind != EntryType::Directory;
        if is_linked {
            size.linked = inode.disk_bytes.max(1);
            let id = (at.volume, status.number);
            self.piece.links.items.push(HardLink {
                id,
                path: text(path),
                root_len: at.root_len,
                inode: *inode,
            });
            self.reserve(path);
        } else {
            size.usage = inode.usage();
        }
        let audit = &mut self.piece.audit;
        match inode.kind {
            EntryType::File => {
                size.usage = Usage {
                    files: 1,
                    ..size.usage
                };
                audit.add_by_name(paths::split(path).1, at.depth, size.usage);
            }
            EntryType::Directory => {
                size.directories = 1;
                audit.directories += 1;
                let depth = at.depth as u64;
                audit
                    .deepest
                    .offer_with((depth, path), || Extreme(depth, text(path)));
            }
            EntryType::Symlink => audit.symlinks += 1,
            EntryType::Other => audit.other += 1,
        }
        audit.add_by_inode(inode, size.usage, self.job.as_of);
        if inode.kind == EntryType::File && !is_linked {
            let owned = self.piece.largest_files.entry(inode.uid).or_default();
            let before = owned.len();
            owned.offer_with((inode.bytes, path), || BigFile::new(path, inode));
            if owned.len() > before {
                self.reserve(path);
            }
        }
        if self
            .job
            .filter
            .as_ref()
            .is_some_and(|filter| filter.admits(path, inode, || self.job.users.name(inode.uid)))
        {
            self.list(path, status);
        }
        size
    }

    /// Notes a directory that has been read to its end.
    pub fn width(&mut self, path: &[u8], names: u64) {
        self.piece
            .audit
            .widest
            .offer_with((names, path), || Extreme(names, text(path)));
    }

    /// Notes a directory that this chunk has walked from start to end.
    pub fn subtree(&mut self, path: &[u8], depth: usize, size: Size) {
        if depth > RANKED_DEPTH {
            return;
        }
        let subtree = || Subtree {
            path: text(path),
            depth,
            size,
        };
        let largest = &mut self.piece.largest_directories;
        largest.offer_with((size.usage.disk_bytes, path), subtree);
        if size.linked > 0 && size.usage.disk_bytes.saturating_add(size.linked) >= largest.floor() {
            self.piece.linked_directories.items.push(subtree());
            self.reserve(path);
        }
    }

    pub fn error(&mut self, path: &[u8], error: String) {
        self.piece.errors.items.push(WalkError {
            path: text(path),
            error,
        });
        self.reserve(path);
    }

    pub fn finish(mut self) -> Piece {
        let audit = &mut self.piece.audit;
        for (accounts, names) in [
            (&mut audit.owners, &self.job.users),
            (&mut audit.groups, &self.job.groups),
        ] {
            accounts
                .iter_mut()
                .for_each(|(&id, account)| account.name = names.name(id));
        }
        self.piece
    }

    fn list(&mut self, path: &[u8], status: &Status) {
        let inode = &status.inode;
        let [modified, accessed, changed] = inode.times.map(time);
        self.piece.listing.items.push(Entry {
            path: text(path),
            kind: inode.kind,
            bytes: inode.bytes,
            disk_bytes: inode.disk_bytes,
            uid: inode.uid,
            owner: self.job.users.name(inode.uid),
            gid: inode.gid,
            group: self.job.groups.name(inode.gid),
            mode: format!("{:04o}", status.permissions),
            links: status.links,
            modified,
            accessed,
            changed,
        });
        self.reserve(path);
    }
}

fn text(path: &[u8]) -> Text {
    Text(path.to_vec())
}
