//! Bytes that a chunk gave: in its result if they are few, and otherwise in an upload that it names.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek},
};

use paceline_protocol::{Base64, UploadId};
use paceline_workload::{ChunkRun, Host};
use serde::{Deserialize, Serialize};

/// More than this travels as an upload.
pub const INLINE_BYTES: usize = 128 << 10;
/// A chunk that is stopped can upload nothing, but this much still fits in its result.
const STOPPED_BYTES: u64 = 4 << 20;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Base64(Base64),
    Upload { upload_id: UploadId, bytes: u64 },
}

impl Content {
    /// On a worker: all of this file.
    pub fn send(mut file: &File, run: &ChunkRun) -> io::Result<Self> {
        let bytes = file.metadata()?.len();
        if bytes > INLINE_BYTES as u64 {
            match run.link.upload(file) {
                Ok(uploaded) => {
                    return Ok(Self::Upload {
                        upload_id: uploaded.upload_id,
                        bytes,
                    });
                }
                Err(_) if run.is_stopped() && bytes <= STOPPED_BYTES => {}
                Err(error) => return Err(error),
            }
        }
        let mut content = Vec::new();
        file.rewind()?;
        file.read_to_end(&mut content)?;
        Ok(Self::Base64(Base64(content)))
    }

    /// On the scheduler.
    pub fn open(self, host: &dyn Host) -> io::Result<Box<dyn Read + '_>> {
        Ok(match self {
            Self::Base64(bytes) => Box::new(Cursor::new(bytes.0)),
            Self::Upload { upload_id, bytes } => {
                Box::new(Exact(host.upload(&upload_id)?.take(bytes)))
            }
        })
    }

    pub fn bytes(&self) -> u64 {
        match self {
            Self::Base64(content) => content.0.len() as u64,
            Self::Upload { bytes, .. } => *bytes,
        }
    }
}

impl Default for Content {
    fn default() -> Self {
        Self::Base64(Base64::default())
    }
}

/// Fails where a plain [`io::Take`] would end early without a word.
struct Exact<R>(io::Take<R>);

impl<R: Read> Read for Exact<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if self.0.limit() > 0 && !buffer.is_empty() => Err(io::Error::other(format!(
                "a chunk's stored output lacks {} bytes",
                self.0.limit()
            ))),
            bytes => Ok(bytes),
        }
    }
}
