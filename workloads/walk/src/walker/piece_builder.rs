//! Builds a chunk's piece from what the walk sees.

use std::io;

use paceline_protocol::{Base64, ChunkError, Text};
use rustc_hash::FxHashMap;
use rustix::io::Errno;

use super::{disk::Status, hangs::Hang, job::Job, outcome::Outcome};
use crate::{
    audit::{BigFile, Extreme, Inode, Rank, Size, Subtree, Top},
    path_rows::{RowWriter, Totals},
    paths,
    piece::{HardLink, InodeId, Piece},
    report::{Entry, EntryType, WalkError, causes, time},
};

/// About what a row takes in JSON, beside its path.
const ROW_BYTES: usize = 160;
/// About what an extension, an owner or a group takes in JSON.
const TABLE_ROW_BYTES: usize = 80;

/// A piece so far, and an estimate of its size.
pub struct PieceBuilder<'a> {
    job: &'a Job,
    pub piece: Piece,
    /// About what the piece's rows with paths take in JSON.
    row_bytes: usize,
    /// Becomes the piece's `directories`.
    directories: RowWriter,
    /// A smaller directory is not worth ranking.
    directory_floor: u64,
    /// The same for each owner's files, by uid. It is filled as the owners are met.
    file_floors: FxHashMap<u32, u64>,
}

/// Where an entry is.
#[derive(Clone, Copy)]
pub struct At<'a> {
    pub path: &'a [u8],
    pub root_len: usize,
    pub depth: usize,
    pub volume: u64,
}

impl<'a> PieceBuilder<'a> {
    pub fn new(job: &'a Job) -> Self {
        Self {
            job,
            piece: Piece::default(),
            row_bytes: 0,
            directories: RowWriter::default(),
            directory_floor: job.floors.lock().directories.least,
            file_floors: FxHashMap::default(),
        }
    }

    /// Roughly the piece's size in JSON.
    pub fn bytes(&self) -> usize {
        let audit = &self.piece.audit;
        let in_base64 = self.directories.bytes.len() / 3 * 4;
        self.row_bytes
            + in_base64
            + TABLE_ROW_BYTES * (audit.extensions.len() + audit.owners.len() + audit.groups.len())
    }

    /// Adds a row with this path to the estimate of the piece's size.
    pub fn reserve(&mut self, path: &[u8]) {
        self.row_bytes += ROW_BYTES + path.len();
    }

    /// Counts an entry, and returns what it adds to a subtree.
    pub fn add_entry(&mut self, at: At<'_>, status: &Status) -> Size {
        let inode = &status.inode;
        let mut size = Size::default();
        let is_linked = status.links > 1 && inode.kind != EntryType::Directory;
        if is_linked {
            size.linked = inode.disk_bytes.max(1);
            self.add_link(at, status);
        } else {
            size.usage = inode.usage();
        }
        let audit = &mut self.piece.audit;
        match inode.kind {
            EntryType::File => {
                size.usage.files = 1;
                audit.add_by_name(paths::name(at.path), at.depth, size.usage);
            }
            EntryType::Directory => {
                size.directories = 1;
                audit.directories += 1;
                rank_extreme(&mut audit.deepest, at.depth as u64, at.path);
            }
            EntryType::Symlink => audit.symlinks += 1,
            EntryType::Other => audit.other += 1,
        }
        audit.add_by_inode(inode, size.usage, self.job.as_of);
        if inode.kind == EntryType::File && !is_linked {
            self.rank_file(at.path, inode);
        }
        if let Some(filter) = &self.job.filter
            && self.job.options.shows(at.depth)
            && filter.admits(at.path, inode, || self.job.users.name(inode.uid))
        {
            self.list(at.path, status);
        }
        size
    }

    /// Counts the names in a directory that has been read to its end.
    pub fn add_width(&mut self, path: &[u8], names: u64) {
        rank_extreme(&mut self.piece.audit.widest, names, path);
    }

    /// Keeps what this chunk has counted directly in a directory, or of a root that is none.
    pub fn add_directory(&mut self, path: &[u8], own: Totals) {
        if own != Totals::default() {
            self.directories.push(path, &[own]);
        }
    }

    /// Lists a path that is left out because of a hang.
    pub fn add_hung(&mut self, path: &[u8], hang: &Hang) {
        self.add_error(path, hang.error.clone());
        self.piece.hung_mounts.insert(hang.mount.clone());
    }

    /// Ranks a directory that this chunk has walked from start to end.
    pub fn add_subtree(&mut self, path: &[u8], depth: usize, size: Size) {
        if depth > self.job.options.ranked_depth() || size.most_disk_bytes() < self.directory_floor
        {
            return;
        }
        let subtree = || Subtree {
            path: text(path),
            depth,
            size,
        };
        let largest = &mut self.piece.largest_directories;
        largest.add_with(Rank::new(size.usage.disk_bytes, path), subtree);
        if size.linked > 0 && size.most_disk_bytes() >= largest.floor() {
            self.piece.linked_directories.items.push(subtree());
            self.reserve(path);
        }
    }

    pub fn add_error(&mut self, path: &[u8], error: String) {
        self.piece.errors.items.push(WalkError {
            path: text(path),
            error,
        });
        self.reserve(path);
    }

    /// Lists an entry that cannot be read. If this process is short of something, the chunk fails
    /// instead, since a retry may then succeed.
    pub fn add_unreadable(&mut self, path: &[u8], what: &str, errno: Errno) -> Outcome {
        let cause = io::Error::from(errno);
        match errno {
            Errno::MFILE | Errno::NFILE | Errno::NOMEM => {
                let path = paths::printable(path);
                let message = format!("{path}: {cause}; raise the worker's limits");
                return Err(ChunkError::item(message).into());
            }
            Errno::NOENT => self.add_error(path, causes::VANISHED.into()),
            _ => self.add_error(path, format!("{what}: {cause}")),
        }
        Ok(())
    }

    /// Completes the piece, with the names of its owners and groups.
    pub fn finish(mut self) -> Piece {
        for (&id, owner) in &mut self.piece.audit.owners {
            owner.name = self.job.users.name(id);
        }
        for (&id, group) in &mut self.piece.audit.groups {
            group.name = self.job.groups.name(id);
        }
        self.job.floors.lock().learn(&self.piece);
        self.piece.directories = Some(Base64(self.directories.bytes));
        self.piece
    }

    fn add_link(&mut self, at: At<'_>, status: &Status) {
        self.piece.links.items.push(HardLink {
            id: InodeId {
                volume: at.volume,
                number: status.number,
            },
            path: text(at.path),
            root_len: at.root_len,
            inode: status.inode,
        });
        self.reserve(at.path);
    }

    fn rank_file(&mut self, path: &[u8], inode: &Inode) {
        self.piece.largest_on_disk.add_file(path, inode);
        let look_up = || self.job.floors.lock().of_files(inode.uid);
        if inode.bytes < *self.file_floors.entry(inode.uid).or_insert_with(look_up) {
            return;
        }
        let owned = self.piece.largest_files.entry(inode.uid).or_default();
        let before = owned.len();
        owned.add_with(Rank::new(inode.bytes, path), || BigFile::new(path, inode));
        if owned.len() > before {
            self.reserve(path);
        }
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

fn rank_extreme(ranking: &mut Top<Extreme, 1>, measure: u64, path: &[u8]) {
    ranking.add_with(Rank::new(measure, path), || Extreme {
        measure,
        path: text(path),
    });
}

fn text(path: &[u8]) -> Text {
    Text(path.to_vec())
}
