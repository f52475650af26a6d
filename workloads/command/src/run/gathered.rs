//! What a chunk's commands have given so far. Only that of the runs which succeeded is reported.

use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Read, Seek, Write},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paceline_protocol::{Base64, ChunkError};
use paceline_usercode::{Content, Excerpt, INLINE_BYTES};
use paceline_workload::{ChunkRun, Report};

use crate::wire::{MAX_RETURNED_FILES, Piece, Returned, ReturnedFile};

/// A chunk that has this much starts no further item.
const FULL_BYTES: u64 = 64 << 20;
const FULL_NAME_BYTES: usize = 1 << 20;

pub struct Gathered {
    done: u64,
    log: Excerpt,
    stdout: Spool,
    contents: Spool,
    files: Vec<ReturnedFile>,
    counted_files: usize,
    name_bytes: usize,
}

/// Bytes in a nameless file, followed by some in memory.
struct Spool {
    folder: PathBuf,
    file: Option<File>,
    memory: Vec<u8>,
    bytes: u64,
    counted_bytes: u64,
}

impl Gathered {
    pub fn new(folder: &Path) -> Self {
        let spool = || Spool {
            folder: folder.into(),
            file: None,
            memory: Vec::new(),
            bytes: 0,
            counted_bytes: 0,
        };
        let (stdout, contents) = (spool(), spool());
        Self {
            done: 0,
            log: Excerpt::default(),
            stdout,
            contents,
            files: Vec::new(),
            counted_files: 0,
            name_bytes: 0,
        }
    }

    pub fn done(&self) -> u64 {
        self.done
    }

    pub fn is_full(&self) -> bool {
        self.stdout.bytes + self.contents.bytes >= FULL_BYTES
            || self.files.len() >= MAX_RETURNED_FILES
            || self.name_bytes >= FULL_NAME_BYTES
    }

    /// What the current run has printed.
    pub fn uncounted_bytes(&self) -> u64 {
        self.stdout.bytes - self.stdout.counted_bytes
    }

    pub fn print(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stdout.write_all(bytes)
    }

    pub fn add_file(&mut self, folder: &Path, file: ReturnedFile) -> io::Result<()> {
        let name = &file.name;
        let explain = |error: io::Error| io::Error::new(error.kind(), format!("{name}: {error}"));
        let content = File::open(folder.join(OsStr::from_bytes(&name.0))).map_err(explain)?;
        let bytes = io::copy(&mut content.take(file.bytes), &mut self.contents).map_err(explain)?;
        self.name_bytes += name.0.len();
        self.files.push(ReturnedFile { bytes, ..file });
        Ok(())
    }

    /// Counts all that the current run has given.
    pub fn count(&mut self, items: u64, log: Excerpt) {
        self.done += items;
        self.log.append(log);
        self.stdout.counted_bytes = self.stdout.bytes;
        self.contents.counted_bytes = self.contents.bytes;
        self.counted_files = self.files.len();
    }

    pub fn into_report(mut self, run: &ChunkRun) -> Result<Report, Box<ChunkError>> {
        self.files.truncate(self.counted_files);
        let piece = self.stdout.send(run).and_then(|stdout| {
            Ok(Piece {
                stdout,
                returned: Returned {
                    files: self.files,
                    content: self.contents.send(run)?,
                },
            })
        });
        match piece {
            Ok(piece) => Ok(Report {
                log: self.log.text(),
                ..Report::new(self.done, &piece)?
            }),
            Err(_) if run.is_stopped() => Ok(Report::default()),
            Err(error) => {
                Err(ChunkError::item(format!("cannot send the command's output: {error}")).into())
            }
        }
    }
}

impl Spool {
    fn spill(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            empty => empty.insert(tempfile::tempfile_in(&self.folder)?),
        };
        // After a failed write, the next must not repeat the part that was written.
        file.seek(io::SeekFrom::Start(self.bytes - self.memory.len() as u64))?;
        file.write_all(&self.memory)?;
        self.memory.clear();
        Ok(())
    }

    fn send(mut self, run: &ChunkRun) -> io::Result<Content> {
        let (bytes, spilled) = (self.counted_bytes, self.bytes - self.memory.len() as u64);
        self.memory.truncate(bytes.saturating_sub(spilled) as usize);
        let Some(mut file) = self.file else {
            return Ok(Content::Base64(Base64(self.memory)));
        };
        file.set_len(bytes.min(spilled))?;
        file.seek(io::SeekFrom::End(0))?;
        file.write_all(&self.memory)?;
        Content::send(&file, run)
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.memory.len() + bytes.len() > INLINE_BYTES {
            self.spill()?;
        }
        self.memory.extend_from_slice(bytes);
        self.bytes += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
