//! A file that is arriving, with the hash of what has come so far.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use bytes::Bytes;
use paceline_protocol::Sha256;
use ring::digest::{Context, SHA256};

const READ_BYTES: usize = 256 << 10;

/// It keeps no file open, so any number may wait to be resumed. Dropping it leaves the file.
pub struct StagedFile {
    path: PathBuf,
    bytes: u64,
    hash: Context,
}

impl StagedFile {
    /// Nothing is read or written until it is [resumed](Self::resume).
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            bytes: 0,
            hash: Context::new(&SHA256),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn sha256(&self) -> Sha256 {
        Sha256::from_bytes(self.hash.clone().finish().as_ref())
    }

    /// Makes the file if it is missing. If it is not as this left it, as after a restart, it is hashed again.
    pub fn resume(&mut self) -> io::Result<()> {
        let mut file = self.options().read(true).create(true).open(&self.path)?;
        if file.metadata()?.len() == self.bytes {
            return Ok(());
        }
        *self = Self::new(self.path.clone());
        let mut buffer = vec![0; READ_BYTES];
        loop {
            let count = file.read(&mut buffer)?;
            if count == 0 {
                return Ok(());
            }
            self.count(&buffer[..count]);
        }
    }

    pub fn append(&mut self, pieces: &[Bytes]) -> io::Result<()> {
        let mut file = self.options().open(&self.path)?;
        let start = self.bytes;
        for piece in pieces {
            file.write_all(piece)?;
            self.count(piece);
        }
        // The disk then works while the rest arrives, and the last sync does not hold up the
        // database's commits with one long burst.
        paceline_system::files::start_writing_to_disk(&file, start);
        Ok(())
    }

    /// Removes the file, if it is still there.
    pub fn discard(&mut self) {
        let _ = fs::remove_file(&self.path);
        *self = Self::new(self.path.clone());
    }

    fn count(&mut self, bytes: &[u8]) {
        self.hash.update(bytes);
        self.bytes += bytes.len() as u64;
    }

    fn options(&self) -> fs::OpenOptions {
        let mut options = File::options();
        options.append(true).mode(0o600);
        options
    }
}
