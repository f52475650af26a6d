//! The data folder: its lock, and the files that people and the command line read from it.

use std::{
    fs::{DirBuilder, File, OpenOptions, TryLockError},
    io::Write,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, bail};
use etcetera::BaseStrategy;
use paceline_protocol::{Role, Token};

pub fn default_data_dir() -> anyhow::Result<PathBuf> {
    Ok(etcetera::choose_base_strategy()
        .context("there is no home folder; give --data-dir")?
        .data_dir()
        .join("paceline"))
}

/// A folder that this process alone may use, for as long as this lives.
pub struct DataDir {
    path: PathBuf,
    _lock: File,
}

impl DataDir {
    pub const ADMIN_TOKEN: &str = "admin.token";
    pub const WORKER_TOKEN: &str = "worker.token";
    pub const CA_CERT: &str = "certs/ca.pem";
    pub const DATABASE: &str = "paceline.db";
    /// Written last, once the scheduler answers.
    pub const URL: &str = "url";

    pub fn claim(path: PathBuf) -> anyhow::Result<Self> {
        let path = std::path::absolute(path)?;
        let open = || {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(path.join("certs"))?;
            OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(false)
                .mode(0o600)
                .open(path.join("lock"))
        };
        let lock =
            open().with_context(|| format!("cannot use the data folder {}", path.display()))?;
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

    pub(crate) fn write_token(&self, role: Role, token: &Token) -> anyhow::Result<()> {
        let name = if role == Role::Admin {
            Self::ADMIN_TOKEN
        } else {
            Self::WORKER_TOKEN
        };
        self.write(name, &format!("{}\n", token.expose()), 0o600)
    }

    pub(crate) fn write_ca_cert(&self, pem: &str) -> anyhow::Result<()> {
        self.write(Self::CA_CERT, pem, 0o644)
    }

    pub(crate) fn write_url(&self, url: &str) -> anyhow::Result<()> {
        self.write(Self::URL, &format!("{url}\n"), 0o644)
    }

    /// A reader sees the old file or the new one. One that is right is left alone, which a full disk allows.
    fn write(&self, name: &str, content: &str, mode: u32) -> anyhow::Result<()> {
        let path = self.path.join(name);
        if std::fs::read(&path).is_ok_and(|old| old == content.as_bytes()) {
            return Ok(());
        }
        let draft = path.with_added_extension("new");
        let write = || {
            let mut file = OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(mode)
                .open(&draft)?;
            file.write_all(content.as_bytes())?;
            std::fs::rename(&draft, &path)
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }
}
