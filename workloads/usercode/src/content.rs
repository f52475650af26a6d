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
/// A chunk that is aborted can upload nothing, but this much still fits in its result.
const INLINE_BYTES_WHEN_STOPPED: u64 = 4 << 20;

/// Bytes as a chunk's result holds them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Base64(Base64),
    Upload { upload_id: UploadId, bytes: u64 },
}

impl Content {
    /// On a worker, makes content of a whole file, and uploads it if it is large. This blocks.
    pub fn send(file: &File, run: &ChunkRun) -> io::Result<Self> {
        Self::send_if_over(INLINE_BYTES, file, run)
    }

    /// As [`Self::send`], but only this much stays inline.
    pub fn send_if_over(inline_bytes: usize, mut file: &File, run: &ChunkRun) -> io::Result<Self> {
        let bytes = file.metadata()?.len();
        if bytes > inline_bytes as u64 {
            match run.link.upload(file) {
                Ok(upload_id) => return Ok(Self::Upload { upload_id, bytes }),
                Err(_) if run.is_stopped() && bytes <= INLINE_BYTES_WHEN_STOPPED => {}
                Err(error) => return Err(error),
            }
        }
        let mut content = Vec::new();
        file.rewind()?;
        file.read_to_end(&mut content)?;
        Ok(Self::Base64(Base64(content)))
    }

    /// On the scheduler, reads the bytes wherever they are.
    pub fn open(self, host: &dyn Host) -> io::Result<Box<dyn Read + '_>> {
        match self {
            Self::Base64(Base64(bytes)) => Ok(Box::new(Cursor::new(bytes))),
            Self::Upload { upload_id, bytes } => {
                let rest = host.upload(&upload_id)?.take(bytes);
                Ok(Box::new(ExactLength { rest }))
            }
        }
    }

    /// The upload that holds the bytes, unless they are inline.
    pub fn upload_id(&self) -> Option<UploadId> {
        match self {
            Self::Base64(_) => None,
            Self::Upload { upload_id, .. } => Some(upload_id.clone()),
        }
    }

    pub fn bytes(&self) -> u64 {
        match self {
            Self::Base64(Base64(content)) => content.len() as u64,
            Self::Upload { bytes, .. } => *bytes,
        }
    }
}

impl Default for Content {
    fn default() -> Self {
        Self::Base64(Base64::default())
    }
}

/// Reads a stream of a known length, and fails if it ends early.
struct ExactLength<R> {
    rest: io::Take<R>,
}

impl<R: Read> Read for ExactLength<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.rest.read(buffer)?;
        let missing = self.rest.limit();
        if bytes == 0 && missing > 0 && !buffer.is_empty() {
            let cause = format!("a chunk's stored output lacks {missing} bytes");
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        Ok(bytes)
    }
}
