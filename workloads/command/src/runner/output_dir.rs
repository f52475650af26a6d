//! The files that a command has written to `$PACELINE_OUTPUT_DIR`.

use std::{
    fs::{self, Metadata},
    io,
    os::unix::{ffi::OsStringExt, fs::MetadataExt},
    path::{Path, PathBuf},
};

use paceline_protocol::Text;
use paceline_usercode::{files::check_name, remove_tree};
use rustix::fs::{Dir, Mode, OFlags};

use crate::wire::{MAX_RETURNED_FILES, ReturnedFile};

/// What is in an output folder, at any depth.
#[derive(Default)]
pub struct Listing {
    /// Regular files, in the order of their names.
    pub files: Vec<ReturnedFile>,
    /// Links, which might lead out of the folder, and devices, pipes and sockets.
    pub skipped: Vec<PathBuf>,
}

impl Listing {
    /// The total size of the regular files.
    pub fn bytes(&self) -> u64 {
        let sizes = self.files.iter().map(|file| file.bytes);
        sizes.fold(0, u64::saturating_add)
    }
}

/// Whether `root` is still an empty folder. This is quick however much the folder holds.
pub fn is_empty(root: &Path) -> bool {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let Ok(mut entries) = rustix::fs::open(root, flags, Mode::empty()).and_then(Dir::new) else {
        return false;
    };
    entries.all(|entry| entry.is_ok_and(|entry| [c".", c".."].contains(&entry.file_name())))
}

/// Lists all that is under `root`, and follows no link. A command may have removed `root` itself.
pub fn list(root: &Path) -> io::Result<Listing> {
    let mut listing = Listing::default();
    match fs::symlink_metadata(root) {
        Ok(metadata) if metadata.is_dir() => {}
        Ok(_) => {
            let cause = "$PACELINE_OUTPUT_DIR is no longer a folder";
            return Err(io::Error::other(cause));
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(listing),
        Err(error) => return Err(error),
    }
    let mut folders = vec![PathBuf::new()];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(root.join(&folder))? {
            let entry = entry?;
            let name = folder.join(entry.file_name());
            let metadata = entry.metadata()?;
            if metadata.is_dir() {
                folders.push(name);
            } else if metadata.is_file() {
                listing.files.push(describe_file(name, &metadata)?);
            } else {
                listing.skipped.push(name);
            }
            if listing.files.len() + listing.skipped.len() > MAX_RETURNED_FILES {
                return Err(io::Error::other(format!(
                    "it returns more than {MAX_RETURNED_FILES} files; pack them in an archive"
                )));
            }
        }
    }
    listing.files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(listing)
}

fn describe_file(name: PathBuf, metadata: &Metadata) -> io::Result<ReturnedFile> {
    let name = name.into_os_string().into_vec();
    check_name(&name).map_err(io::Error::other)?;
    Ok(ReturnedFile {
        name: Text(name),
        bytes: metadata.len(),
        executable: metadata.mode() & 0o100 != 0,
        modified: metadata.mtime().max(0) as u64,
    })
}

/// Puts an empty folder in the place of `root`.
pub fn clear(root: &Path) -> io::Result<()> {
    remove_tree(root)?;
    fs::create_dir(root)
}
