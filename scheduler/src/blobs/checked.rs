//! Reads stored content, and notices if it is not what was stored.

use std::{
    fmt::Display,
    io::{self, Read},
};

use paceline_protocol::Sha256;
use ring::digest::{Context, SHA256};

/// The error for stored data that is missing or wrong. Its kind tells callers not to try again.
pub fn damaged(cause: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}

/// Fails if its source ends early. If the hash is wrong, it fails in place of giving the last bytes.
pub struct CheckedReader<R> {
    rest: io::Take<R>,
    /// The hash of what has been read, and what that must come to.
    hashes: Option<(Context, Sha256)>,
}

impl<R: Read> CheckedReader<R> {
    pub fn new(source: R, bytes: u64, sha256: Option<Sha256>) -> Self {
        Self {
            rest: source.take(bytes),
            hashes: sha256.map(|expected| (Context::new(&SHA256), expected)),
        }
    }

    pub fn bytes_left(&self) -> u64 {
        self.rest.limit()
    }
}

impl<R: Read> Read for CheckedReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.rest.read(buffer)?;
        let missing = self.rest.limit();
        if count == 0 && missing > 0 && !buffer.is_empty() {
            return Err(damaged(format!("its last {missing} bytes are missing")));
        }
        if let Some((hash, expected)) = &mut self.hashes {
            hash.update(&buffer[..count]);
            if missing == 0 && Sha256::from_bytes(hash.clone().finish().as_ref()) != *expected {
                return Err(damaged("its content does not have its hash"));
            }
        }
        Ok(count)
    }
}
