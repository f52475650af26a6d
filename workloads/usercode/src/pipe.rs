//! A pipe that a child writes to, and that is read without ever waiting.

use std::io::{self, ErrorKind, PipeReader, PipeWriter, Read};

use paceline_protocol::ChunkError;

use crate::Excerpt;

/// Reads that empty any pipe whose writers have ended.
const READS_AT_ONCE: usize = 32;

/// This side keeps the writing end open, so that the end of a child wakes its slot once and not thrice.
pub struct Pipe {
    pub reader: PipeReader,
    pub writer: PipeWriter,
}

impl Pipe {
    pub fn new() -> Result<Self, Box<ChunkError>> {
        let make = || {
            let (reader, writer) = io::pipe()?;
            rustix::io::ioctl_fionbio(&reader, true)?;
            io::Result::Ok(Self { reader, writer })
        };
        make().map_err(|error| ChunkError::worker(format!("cannot make a pipe: {error}")).into())
    }

    /// Gives what can be read without waiting, but not for ever.
    pub fn drain(
        &self,
        buffer: &mut [u8],
        mut take: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        for _ in 0..READS_AT_ONCE {
            match (&self.reader).read(buffer) {
                Ok(bytes) => take(&buffer[..bytes])?,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub fn drain_into(&self, buffer: &mut [u8], log: &mut Excerpt) {
        // A log that cannot be read is no reason to fail an item.
        let _ = self.drain(buffer, |bytes| {
            log.push(bytes);
            Ok(())
        });
    }
}
