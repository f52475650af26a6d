//! What a folder holds.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Every file at any depth.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        match entry.file_type() {
            Ok(kind) if kind.is_dir() => files.extend(files_in(&entry.path())),
            _ => files.push(entry.path()),
        }
    }
    files.sort();
    files
}

/// The total size of the files at any depth.
pub fn bytes_in(folder: &Path) -> usize {
    let sizes = files_in(folder).into_iter().flat_map(fs::metadata);
    sizes.map(|metadata| metadata.len() as usize).sum()
}
