//! The files that a command has written to `$PACELINE_OUTPUT_DIR`.

use std::{
    fs, io,
    os::unix::{ffi::OsStringExt, fs::MetadataExt},
    path::{Path, PathBuf},
};

use paceline_protocol::Text;
use paceline_usercode::{files::check_name, remove_tree};

use crate::wire::{MAX_RETURNED_FILES, ReturnedFile};

#[derive(Default)]
pub struct Found {
    /// Regular files, in the order of their names.
    pub files: Vec<ReturnedFile>,
    /// Links, which might lead out of the folder, and devices, pipes and sockets.
    pub skipped: Vec<PathBuf>,
    /// Whether the folder is as it was made.
    pub is_empty: bool,
}

impl Found {
    pub fn bytes(&self) -> u64 {
        self.files
            .iter()
            .fold(0, |sum, file| sum.saturating_add(file.bytes))
    }
}

pub fn list(root: &Path) -> io::Result<Found> {
    let mut found = Found::default();
    match fs::symlink_metadata(root) {
        Ok(metadata) if metadata.is_dir() => found.is_empty = true,
        Ok(_) => {
            return Err(io::Error::other(
                "$PACELINE_OUTPUT_DIR is no longer a folder",
            ));
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(found),
        Err(error) => return Err(error),
    }
    let mut folders = vec![PathBuf::new()];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(root.join(&folder))? {
            let entry = entry?;
            let (name, metadata) = (folder.join(entry.file_name()), entry.metadata()?);
            found.is_empty = false;
            if metadata.is_dir() {
                folders.push(name);
            } else if metadata.is_file() {
                let name = Text(name.into_os_string().into_vec());
                check_name(&name.0).map_err(io::Error::other)?;
                let (bytes, executable) = (metadata.len(), metadata.mode() & 0o100 != 0);
                found.files.push(ReturnedFile {
                    name,
                    bytes,
                    executable,
                    modified: metadata.mtime().max(0) as u64,
                });
            } else {
                found.skipped.push(name);
            }
            if found.files.len() + found.skipped.len() > MAX_RETURNED_FILES {
                let cause = format!(
                    "it returns more than {MAX_RETURNED_FILES} files; pack them in an archive"
                );
                return Err(io::Error::other(cause));
            }
        }
    }
    found.files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(found)
}

pub fn empty(root: &Path) -> io::Result<()> {
    remove_tree(root)?;
    fs::create_dir(root)
}
