//! The data folder: its lock, and the files that people and the command line read from it.

use std::{
    fs::{DirBuilder, File, OpenOptions, TryLockError},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, bail};
use paceline_program::data_dir::{ADMIN_TOKEN, CA_CERT, DATABASE, URL, WORKER_TOKEN};
use paceline_protocol::{Role, Token};

/// The permissions of a file that only its owner may read.
const PRIVATE: u32 = 0o600;
/// The permissions of a file that anyone may read.
const PUBLIC: u32 = 0o644;
/// A file that says that the embedded database has been left behind.
const OUTDATED_MARK: &str = "paceline.db.outdated";

/// A folder that this process alone may use, for as long as this value lives.
pub struct DataDir {
    path: PathBuf,
    _lock: File,
}

impl DataDir {
    pub const DATABASE: &str = DATABASE;

    /// Creates the folder if it is missing, and locks it.
    pub fn claim(path: PathBuf) -> anyhow::Result<Self> {
        let path = std::path::absolute(path)?;
        let lock = create_lock_file(&path)
            .with_context(|| format!("cannot use the data folder {}", path.display()))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path, _lock: lock }),
            Err(TryLockError::WouldBlock) => bail!(
                "another scheduler is using the data folder {}; stop it, or give this one its own --data-dir",
                path.display()
            ),
            Err(TryLockError::Error(error)) => {
                bail!("cannot lock the data folder {}: {error}", path.display())
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn cache(&self) -> PathBuf {
        self.path.join("cache")
    }

    /// Whether a scheduler has started on this folder. It writes the tokens only after the database has them.
    pub(crate) fn has_tokens(&self) -> bool {
        let mut names = [ADMIN_TOKEN, WORKER_TOKEN].iter();
        names.any(|name| self.path.join(name).exists())
    }

    /// Whether the embedded database's file is there and holds anything.
    pub(crate) fn has_database(&self) -> bool {
        let metadata = self.path.join(DATABASE).metadata();
        metadata.is_ok_and(|file| file.len() > 0)
    }

    /// Notes that the installation goes on in PostgreSQL, so that the embedded database falls behind.
    pub fn mark_database_outdated(&self) -> anyhow::Result<()> {
        let text = "This installation has moved to PostgreSQL, so paceline.db lacks all that has happened since.\n";
        self.write(OUTDATED_MARK, text, PUBLIC)
    }

    /// The file that [`DataDir::mark_database_outdated`] writes, if it is there.
    pub(crate) fn outdated_mark(&self) -> Option<PathBuf> {
        Some(self.path.join(OUTDATED_MARK)).filter(|path| path.exists())
    }

    /// Whether the folder's tokens were made by an authority other than this one.
    pub(crate) fn is_of_another_authority(&self, pem: &str) -> bool {
        let written = std::fs::read(self.path.join(CA_CERT));
        self.has_tokens() && written.is_ok_and(|written| written != pem.as_bytes())
    }

    pub(crate) fn write_token(&self, role: Role, token: &Token) -> anyhow::Result<()> {
        let name = if role == Role::Admin {
            ADMIN_TOKEN
        } else {
            WORKER_TOKEN
        };
        self.write(name, &format!("{}\n", token.expose()), PRIVATE)
    }

    pub(crate) fn write_ca_cert(&self, pem: &str) -> anyhow::Result<()> {
        self.write(CA_CERT, pem, PUBLIC)
    }

    pub(crate) fn write_url(&self, url: &str) -> anyhow::Result<()> {
        self.write(URL, &format!("{url}\n"), PUBLIC)
    }

    /// Leaves a file alone if it has this content already, so that a scheduler can start on a full disk.
    fn write(&self, name: &str, content: &str, mode: u32) -> anyhow::Result<()> {
        let path = self.path.join(name);
        if std::fs::read(&path).is_ok_and(|old| old == content.as_bytes()) {
            return Ok(());
        }
        replace_file(&path, content, mode)
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

fn create_lock_file(folder: &Path) -> io::Result<File> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder.join("certs"))?;
    OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(PRIVATE)
        .open(folder.join("lock"))
}

/// Writes a temporary file and renames it, so that a reader sees either the old content or the new.
fn replace_file(path: &Path, content: &str, mode: u32) -> io::Result<()> {
    let temporary = path.with_added_extension("new");
    let mut file = OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(mode)
        .open(&temporary)?;
    file.write_all(content.as_bytes())?;
    std::fs::rename(&temporary, path)
}
