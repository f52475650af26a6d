//! Standard output and standard error, and the tags at the starts of lines.

use std::{
    fmt,
    fs::File,
    io::{self, BufWriter, Write},
    os::fd::AsFd,
};

use anyhow::Context;

use super::spool::Consumer;
use crate::backend::Stream;

/// Both streams. Only one has bytes in its buffer at a time, so their order is kept where they go to the same place.
pub struct Streams {
    stdout: BufWriter<File>,
    stderr: BufWriter<File>,
}

impl Streams {
    pub fn open() -> io::Result<Self> {
        // The standard library's handles would add a write for every line.
        Ok(Self {
            stdout: BufWriter::new(io::stdout().as_fd().try_clone_to_owned()?.into()),
            stderr: BufWriter::new(io::stderr().as_fd().try_clone_to_owned()?.into()),
        })
    }

    pub fn write(&mut self, stream: Stream, bytes: &[u8]) -> anyhow::Result<()> {
        let (wanted, other) = match stream {
            Stream::Stdout => (&mut self.stdout, &mut self.stderr),
            Stream::Stderr => (&mut self.stderr, &mut self.stdout),
        };
        let written = other.flush().and_then(|()| wanted.write_all(bytes));
        written.context(CannotPrint)
    }

    pub fn flush(&mut self) -> anyhow::Result<()> {
        let flushed = self.stdout.flush().and_then(|()| self.stderr.flush());
        flushed.context(CannotPrint)
    }
}

pub fn print(text: &str) -> anyhow::Result<()> {
    io::stdout().write_all(text.as_bytes()).context(CannotPrint)
}

/// Marks an error of these two streams, to tell it from one of a backend's connection.
#[derive(Debug)]
struct CannotPrint;

impl fmt::Display for CannotPrint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("cannot write the output")
    }
}

/// Whether the error says that nobody reads the output any more, as after `| head`.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let cause = error.downcast_ref::<io::Error>();
    let is_broken_pipe = cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe);
    is_broken_pipe && error.is::<CannotPrint>()
}

/// A carriage return ends a line too, so that a task's progress bar is shown and tagged.
pub fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// Puts a tag before each line of one stream of one task.
#[derive(Default)]
pub struct Tagger {
    is_within_line: bool,
}

impl Tagger {
    pub fn write(&mut self, tag: &[u8], bytes: &[u8], take: Consumer<'_>) -> anyhow::Result<()> {
        if tag.is_empty() {
            return take(bytes);
        }
        for line in bytes.split_inclusive(is_line_end) {
            if !self.is_within_line {
                take(tag)?;
            }
            take(line)?;
            self.is_within_line = !line.last().is_some_and(is_line_end);
        }
        Ok(())
    }
}
