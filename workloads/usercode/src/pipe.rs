//! A pipe that a child writes to, and that is read without ever blocking.

use std::{
    future::poll_fn,
    io::{self, ErrorKind, PipeReader, PipeWriter},
    os::fd::AsFd,
};

use paceline_protocol::ChunkError;
use rustix::io::Errno;
use tokio::net::unix::pipe::Receiver;

/// This many reads of 64 KiB empty the largest pipe. The limit keeps a child that never stops
/// writing from holding the reader for ever.
const MAX_READS_IN_A_DRAIN: usize = 32;

/// Both ends of a pipe.
///
/// The worker keeps the writing end open. So when a child ends, its slot is woken once, by the
/// guardian, and not again by each pipe that closes.
pub struct Pipe<Reader = PipeReader> {
    pub reader: Reader,
    pub writer: PipeWriter,
}

/// A pipe that async code can wait for.
pub type AsyncPipe = Pipe<Receiver>;

impl Pipe {
    pub fn new() -> Result<Self, Box<ChunkError>> {
        let (reader, writer) = io::pipe().map_err(cannot_make)?;
        rustix::io::ioctl_fionbio(&reader, true).map_err(|errno| cannot_make(errno.into()))?;
        Ok(Self { reader, writer })
    }

    /// Registers the pipe with the current Tokio runtime.
    pub fn into_async(self) -> Result<AsyncPipe, Box<ChunkError>> {
        let reader = Receiver::from_owned_fd_unchecked(self.reader.into()).map_err(cannot_make)?;
        Ok(Pipe {
            reader,
            writer: self.writer,
        })
    }
}

impl<Reader: AsFd> Pipe<Reader> {
    /// Passes what the pipe holds to `take`. If the child has ended, that is all that it wrote.
    pub fn drain(&self, buffer: &mut [u8], mut take: impl FnMut(&[u8])) -> io::Result<()> {
        for _ in 0..MAX_READS_IN_A_DRAIN {
            match rustix::io::read(&self.reader, &mut *buffer) {
                Ok(bytes) => take(&buffer[..bytes]),
                Err(Errno::AGAIN) => break,
                Err(errno) => return Err(errno.into()),
            }
        }
        Ok(())
    }
}

impl AsyncPipe {
    /// Returns when [`Self::read_ready`] may have something to give. It is cancel safe.
    pub async fn readable(&self) -> io::Result<()> {
        // Unlike `Receiver::readable`, this lets other tasks run while a child floods the pipe.
        poll_fn(|context| self.reader.poll_read_ready(context)).await
    }

    /// Reads once, if the runtime has seen bytes arrive. It may not yet have seen the last that a
    /// child wrote, so use [`Pipe::drain`] once the child has ended.
    pub fn read_ready<'a>(&self, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
        match self.reader.try_read(buffer) {
            Ok(bytes) => Ok(&buffer[..bytes]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(&[]),
            Err(error) => Err(error),
        }
    }
}

fn cannot_make(error: io::Error) -> Box<ChunkError> {
    ChunkError::worker(format!("cannot make a pipe: {error}")).into()
}
