//! A file that gets its name only when all of it is written, so that a part never passes for the whole.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

/// What a new file may allow, before the umask takes some of it away.
const NEW_FILE_MODE: u32 = 0o666;

pub enum WholeFile {
    /// It is written under another name, and is removed if it is dropped before it is finished.
    Beside {
        partial: NamedTempFile,
        path: PathBuf,
    },
    /// For what cannot be replaced: a device, a pipe, or a file in a folder that is read-only.
    InPlace(EmptiedOnDrop),
}

/// A file that is emptied when it is dropped, unless it has been finished.
pub struct EmptiedOnDrop {
    file: File,
    is_finished: bool,
}

impl WholeFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        if let Ok(beside) = Self::beside(path) {
            return Ok(beside);
        }
        Ok(Self::InPlace(EmptiedOnDrop {
            file: File::create(path)?,
            is_finished: false,
        }))
    }

    fn beside(path: &Path) -> io::Result<Self> {
        let mut permissions = None;
        // A link stays, and the file that it leads to is replaced.
        let mut path = std::path::absolute(path)?;
        if path.symlink_metadata().is_ok() {
            let metadata = fs::metadata(&path)?;
            // A name such as /dev/stdout may lead to a file that the shell has open.
            if !metadata.is_file()
                || path.starts_with("/dev/fd")
                || path == Path::new("/dev/stdout")
            {
                return Err(io::ErrorKind::Unsupported.into());
            }
            // A file that this user may not write is not replaced either.
            File::options().append(true).open(&path)?;
            permissions = Some(metadata.permissions());
            path = path.canonicalize()?;
        }
        let partial = tempfile::Builder::new()
            .prefix(".paceline-")
            .suffix(".partial")
            .permissions(Permissions::from_mode(NEW_FILE_MODE))
            .tempfile_in(path.parent().unwrap_or(&path))?;
        if let Some(permissions) = permissions {
            partial.as_file().set_permissions(permissions)?;
        }
        Ok(Self::Beside { partial, path })
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::Beside { partial, path } => drop(partial.persist(path)?),
            Self::InPlace(mut in_place) => in_place.is_finished = true,
        }
        Ok(())
    }
}

impl Write for WholeFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Beside { partial, .. } => partial.write(bytes),
            Self::InPlace(in_place) => in_place.file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for EmptiedOnDrop {
    fn drop(&mut self) {
        if !self.is_finished {
            // This fails for a device or a pipe, which keeps nothing anyway.
            let _ = self.file.set_len(0);
        }
    }
}
