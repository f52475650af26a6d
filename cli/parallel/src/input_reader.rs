//! Reads a task's standard input, for a process on this machine or for an upload.

use std::{
    fs::File,
    io::{self, Read},
    os::unix::fs::FileExt,
};

use crate::backend::Input;

impl Input {
    /// Reading fails if a file has become shorter than its part, so that a cut input cannot pass for a whole one.
    pub fn reader(&self) -> Box<dyn Read + '_> {
        match self {
            Self::Bytes(block) => Box::new(&block[..]),
            Self::FilePart {
                header,
                file,
                offset,
                bytes,
            } => {
                let part = FileFrom {
                    file,
                    offset: *offset,
                };
                Box::new(header[..].chain(part.take(*bytes)))
            }
        }
    }
}

/// Reads a file from an offset, and leaves its position alone, since other tasks share it.
struct FileFrom<'a> {
    file: &'a File,
    offset: u64,
}

impl Read for FileFrom<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.file.read_at(buffer, self.offset)?;
        if bytes == 0 && !buffer.is_empty() {
            return Err(io::Error::other(
                "the input file became shorter while it was read",
            ));
        }
        self.offset += bytes as u64;
        Ok(bytes)
    }
}
