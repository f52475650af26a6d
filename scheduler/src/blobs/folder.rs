//! Blobs as files, in subfolders that are named for their first two digits.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, Seek, SeekFrom},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    time::SystemTime,
};

/// The subfolder for files that are still arriving. It is on the same disk, so that they can be renamed.
const INCOMING: &str = "incoming";
/// A copy holds this file locked, so that no blob is removed before it has been copied.
const COPY_LOCK: &str = "copy.lock";

/// Nothing is made on disk until it is needed.
pub struct Folder {
    root: PathBuf,
}

impl Folder {
    pub fn new(root: PathBuf) -> Self {
        Self { root }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn incoming(&self) -> PathBuf {
        self.root.join(INCOMING)
    }

    /// Makes the folder for arriving files if it is missing, and gives its path.
    pub fn make_incoming(&self) -> io::Result<PathBuf> {
        let incoming = self.incoming();
        make_folder(&incoming)?;
        Ok(incoming)
    }

    /// Gives `None` if there is no such blob.
    pub fn size(&self, name: &str) -> io::Result<Option<u64>> {
        let metadata = unless_missing(fs::metadata(self.path(name)))?;
        Ok(metadata.map(|metadata| metadata.len()))
    }

    pub fn open(&self, name: &str, offset: u64) -> io::Result<Option<File>> {
        let Some(mut file) = unless_missing(File::open(self.path(name)))? else {
            return Ok(None);
        };
        file.seek(SeekFrom::Start(offset))?;
        Ok(Some(file))
    }

    /// Moves a file from [`Folder::incoming`] into the place of the blob, and returns when that is on disk.
    pub fn put(&self, name: &str, incoming: &Path) -> io::Result<()> {
        File::open(incoming)?.sync_data()?;
        let path = self.path(name);
        let subfolder = path.parent().expect("a blob is in a subfolder");
        make_folder(subfolder)?;
        fs::rename(incoming, &path)?;
        File::open(subfolder)?.sync_all()
    }

    pub fn remove(&self, name: &str) -> io::Result<()> {
        unless_missing(fs::remove_file(self.path(name))).map(drop)
    }

    /// Calls `each` with the name of every file in the subfolders, and the time when it was written.
    pub fn list(&self, each: &mut dyn FnMut(&str, SystemTime) -> io::Result<()>) -> io::Result<()> {
        for digits in 0..=u8::MAX {
            let subfolder = fs::read_dir(self.root.join(format!("{digits:02x}")));
            for entry in unless_missing(subfolder)?.into_iter().flatten() {
                let entry = entry?;
                if let Some(metadata) = unless_missing(entry.metadata())? {
                    each(&entry.file_name().to_string_lossy(), metadata.modified()?)?;
                }
            }
        }
        Ok(())
    }

    /// Keeps schedulers from removing blobs until the result is dropped. It gives `None` where that cannot be
    /// done, as in a folder that is read-only. It makes no folder, which another account could not then use.
    pub fn lock_for_copy(&self) -> Option<File> {
        let lock = File::create(self.root.join(COPY_LOCK)).ok()?;
        lock.lock().ok()?;
        Some(lock)
    }

    pub fn is_being_copied(&self) -> bool {
        let lock = File::open(self.root.join(COPY_LOCK));
        lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(fs::TryLockError::WouldBlock)))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.join(&name[..2]).join(name)
    }
}

/// Makes a private folder and its parents, so that they survive a loss of power.
fn make_folder(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else {
        return Ok(());
    };
    make_folder(parent)?;
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    File::open(parent)?.sync_all()
}

fn unless_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}
