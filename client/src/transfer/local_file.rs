//! A file on this machine that is to be uploaded.

use std::{
    fs::File, io, ops::Range, os::unix::fs::FileExt, path::PathBuf, sync::Arc, time::SystemTime,
};

use futures_util::stream;
use paceline_protocol::Sha256;
use reqwest::Body;
use ring::digest::{Context, SHA256};

use super::meter::FileMeter;
use crate::error::{Error, Result};

const BLOCK_BYTES: u64 = 256 << 10;

/// A file whose hash is known. One that has a path is open only while it is read.
#[derive(Clone)]
pub struct LocalFile {
    source: Source,
    pub(super) sha256: Sha256,
    version: Version,
}

#[derive(Clone)]
enum Source {
    Path(PathBuf),
    Open(Arc<File>),
}

/// Changes when the content does.
#[derive(Clone, Copy, PartialEq)]
struct Version {
    bytes: u64,
    modified: SystemTime,
}

impl LocalFile {
    /// Reads the whole file, and so blocks.
    pub fn from_path(path: PathBuf) -> io::Result<Self> {
        Self::hash(Source::Path(path))
    }

    /// Reads the whole file, and so blocks.
    pub fn from_file(file: File) -> io::Result<Self> {
        Self::hash(Source::Open(Arc::new(file)))
    }

    pub fn bytes(&self) -> u64 {
        self.version.bytes
    }

    pub fn sha256(&self) -> &Sha256 {
        &self.sha256
    }

    fn hash(source: Source) -> io::Result<Self> {
        let file = source.open()?;
        let version = Version::of(&file)?;
        let mut hash = Context::new(&SHA256);
        let mut buffer = vec![0; BLOCK_BYTES.min(version.bytes + 1) as usize];
        let mut offset = 0;
        while offset <= version.bytes {
            let count = file.read_at(&mut buffer, offset)?;
            if count == 0 {
                break;
            }
            hash.update(&buffer[..count]);
            offset += count as u64;
        }
        if offset != version.bytes || Version::of(&file)? != version {
            return Err(io::Error::other("it changed while it was read"));
        }
        Ok(Self {
            source,
            sha256: Sha256::from_bytes(hash.finish().as_ref()),
            version,
        })
    }

    /// Fails if the file may no longer have its hash.
    pub(super) fn check_unchanged(&self) -> Result<()> {
        let version = self.source.open().and_then(|file| Version::of(&file));
        if version.map_err(|error| self.fault(error))? != self.version {
            return Err(self.fault("it changed while it was being sent"));
        }
        Ok(())
    }

    /// A request's body, which reads this range as it is sent.
    pub(super) fn body(&self, range: Range<u64>, meter: FileMeter) -> Body {
        let source = self.source.clone();
        let version = self.version;
        let blocks = stream::try_unfold(range, move |unread| {
            let source = source.clone();
            let meter = meter.clone();
            async move {
                let length = BLOCK_BYTES.min(unread.end - unread.start);
                if length == 0 {
                    return io::Result::Ok(None);
                }
                // The allocator keeps memory for each thread that has used it, and the blocking threads are many.
                let block = vec![0; length as usize];
                let read = move || source.read_into(block, unread.start, version);
                let block = tokio::task::spawn_blocking(read).await??;
                meter.add(length);
                Ok(Some((block, unread.start + length..unread.end)))
            }
        });
        Body::wrap_stream(blocks)
    }

    fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::SetUp(match &self.source {
            Source::Path(path) => format!("cannot send {}: {cause}", path.display()),
            Source::Open(_) => format!("cannot send a file: {cause}"),
        })
    }
}

impl Source {
    fn open(&self) -> io::Result<Arc<File>> {
        match self {
            Self::Path(path) => Ok(Arc::new(File::open(path)?)),
            Self::Open(file) => Ok(file.clone()),
        }
    }

    /// Fails if the file has changed, since a bucket would keep a wrong part for a later upload to use.
    fn read_into(&self, mut block: Vec<u8>, offset: u64, version: Version) -> io::Result<Vec<u8>> {
        let file = self.open()?;
        file.read_exact_at(&mut block, offset)?;
        if Version::of(&file)? != version {
            return Err(io::Error::other("the file has changed"));
        }
        Ok(block)
    }
}

impl Version {
    fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self {
            bytes: metadata.len(),
            modified: metadata.modified()?,
        })
    }
}
