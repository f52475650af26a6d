//! Finds the running program, so that it can be started again as a helper.

use std::{
    env, fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::OnceLock,
};

/// On Linux this leads to the running program even after an upgrade has replaced its file.
const LINK_TO_RUNNING_PROGRAM: &str = "/proc/self/exe";

/// The program's file as it was at the start. It is set only where that link is missing.
static AT_START: OnceLock<ProgramFile> = OnceLock::new();

/// A path that starts the same version of the program that is running.
pub fn own_program() -> io::Result<PathBuf> {
    if Path::new(LINK_TO_RUNNING_PROGRAM).exists() {
        return Ok(LINK_TO_RUNNING_PROGRAM.into());
    }
    match AT_START.get() {
        Some(file) => file.path_if_unchanged(),
        None => env::current_exe(),
    }
}

/// Notes which file is running, so that [`own_program`] can tell if it is replaced.
pub(crate) fn remember() {
    if !Path::new(LINK_TO_RUNNING_PROGRAM).exists()
        && let Ok(file) = env::current_exe().and_then(|path| ProgramFile::at(&path))
    {
        AT_START.get_or_init(|| file);
    }
}

#[derive(PartialEq)]
struct ProgramFile {
    /// It has no symbolic link in it, since a package manager may point one at a new version.
    path: PathBuf,
    inode: u64,
    bytes: u64,
}

impl ProgramFile {
    fn at(path: &Path) -> io::Result<Self> {
        let metadata = fs::metadata(path)?;
        Ok(Self {
            path: fs::canonicalize(path)?,
            inode: metadata.ino(),
            bytes: metadata.len(),
        })
    }

    /// A helper of another version might misread what this process sends it.
    fn path_if_unchanged(&self) -> io::Result<PathBuf> {
        if Self::at(&self.path).is_ok_and(|now| now == *self) {
            return Ok(self.path.clone());
        }
        let path = self.path.display();
        Err(io::Error::other(format!(
            "{path} was replaced or removed while it was running; restart it"
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_was_replaced_is_not_started_as_a_helper() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("worker");
        fs::write(&path, "old").unwrap();
        let file = ProgramFile::at(&path).unwrap();
        assert_eq!(fs::read(file.path_if_unchanged().unwrap()).unwrap(), b"old");

        let upgrade = folder.path().join("upgrade");
        fs::write(&upgrade, "new").unwrap();
        fs::rename(upgrade, path).unwrap();
        let error = file.path_if_unchanged().unwrap_err();
        assert!(error.to_string().contains("restart it"), "{error}");
    }
}
