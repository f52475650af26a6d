//! Looks at one entry of a directory, in as few system calls as the job's options allow.

use rustix::io::Errno;

use super::{
    disk::{Directory, Status},
    names::Name,
};
use crate::{paths::hash, report::EntryType, walk::Options};

/// What was learned of an entry.
pub struct Examined {
    pub status: Status,
    /// The attempt to open it, if it is a directory to go into.
    pub opened: Option<Result<Directory, Errno>>,
}

/// Examines the entry `name`, which is at `depth`, of a directory on `parent_device`.
pub fn examine(
    options: &Options,
    parent: &Directory,
    parent_device: u64,
    name: Name<'_>,
    depth: usize,
) -> Result<Examined, Errno> {
    // Opening first saves a look-up. With `one_file_system` it could set off an automount that the
    // walk must stay out of.
    if name.is_directory
        && options.may_read_at(depth)
        && !options.one_file_system
        && let Ok((directory, status)) = parent.enter(name.text)
    {
        return Ok(Examined {
            status,
            opened: Some(Ok(directory)),
        });
    }
    let mut status = parent.status(name.text)?;
    let mut opened = None;
    if status.inode.kind != EntryType::Directory {
        return Ok(Examined { status, opened });
    }
    let is_out_of_bounds =
        |status: &Status| options.one_file_system && status.device != parent_device;
    if options.may_read_at(depth) && !is_out_of_bounds(&status) {
        match parent.enter(name.text) {
            Ok((directory, entered)) => {
                status = entered;
                opened = Some(Ok(directory));
            }
            Err(errno) => opened = Some(Err(errno)),
        }
    }
    // Entering may have mounted something, so this looks at the newer status.
    if is_out_of_bounds(&status) {
        // `find -xdev` counts a mount point, and `du -x` leaves out its space.
        status.inode.disk_bytes = 0;
        opened = None;
    }
    Ok(Examined { status, opened })
}

/// The volume of an entry whose device is not that of its directory.
///
/// A mounted file system goes by the path of its mount point. In an overlay, files come from layers
/// whose inode numbers may clash, and which can be told apart only by the files themselves.
pub fn other_volume(parent_volume: u64, path: &[u8], status: &Status) -> u64 {
    if status.inode.kind == EntryType::Directory {
        return mount_volume(path);
    }
    let [modified, ..] = status.inode.times;
    let mark = [status.inode.bytes.to_le_bytes(), modified.to_le_bytes()];
    hash(parent_volume, mark.as_flattened())
}

/// The volume of the file system that is mounted at a path.
pub fn mount_volume(path: &[u8]) -> u64 {
    hash(0, path)
}
