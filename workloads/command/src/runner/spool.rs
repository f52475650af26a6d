//! A stream of output that stays in memory while it is small, and moves to disk when it grows.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use paceline_protocol::Base64;
use paceline_usercode::{Content, INLINE_BYTES, error_at, nameless_file};
use paceline_workload::ChunkRun;

/// How much gathers in memory before it is written out. Each write costs a change of thread.
const SPILL_BYTES: usize = 512 << 10;

/// Bytes in a nameless file, followed by some in memory.
#[derive(Default)]
pub struct Spool {
    /// Where the file is made.
    folder: PathBuf,
    file: Option<File>,
    /// How much of the stream is in the file. After a failed write, the file may be longer.
    spilled_bytes: u64,
    memory: Vec<u8>,
    /// How much of the stream, from its start, came from executions that succeeded.
    counted_bytes: u64,
}

impl Spool {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.into(),
            ..Self::default()
        }
    }

    pub fn bytes(&self) -> u64 {
        self.spilled_bytes + self.memory.len() as u64
    }

    pub fn uncounted_bytes(&self) -> u64 {
        self.bytes() - self.counted_bytes
    }

    /// Counts all that the stream holds.
    pub fn count(&mut self) {
        self.counted_bytes = self.bytes();
    }

    /// Adds bytes in memory, so it never blocks.
    pub fn push(&mut self, bytes: &[u8]) {
        self.memory.extend_from_slice(bytes);
    }

    pub fn should_spill(&self) -> bool {
        self.memory.len() >= SPILL_BYTES
    }

    /// Moves what is in memory to the file, and blocks to do so.
    pub fn spill(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            missing => missing.insert(nameless_file(&self.folder)?),
        };
        let written = file.write_all_at(&self.memory, self.spilled_bytes);
        written.map_err(|error| error_at(&self.folder, error))?;
        self.spilled_bytes += self.memory.len() as u64;
        self.memory.clear();
        Ok(())
    }

    pub fn spill_unless_small(&mut self) -> io::Result<()> {
        if self.is_small() {
            return Ok(());
        }
        self.spill()
    }

    /// A new spool that holds the bytes which are not counted. This blocks.
    pub fn copy_uncounted(&self) -> io::Result<Self> {
        let mut copy = Self::new(&self.folder);
        if let Some(mut file) = self.file.as_ref() {
            let uncounted_in_file = self.spilled_bytes.saturating_sub(self.counted_bytes);
            file.seek(SeekFrom::Start(self.counted_bytes))?;
            io::copy(&mut file.take(uncounted_in_file), &mut copy)?;
        }
        copy.push(&self.memory[self.counted_in_memory()..]);
        Ok(copy)
    }

    fn counted_in_memory(&self) -> usize {
        self.counted_bytes.saturating_sub(self.spilled_bytes) as usize
    }

    /// Whether the counted bytes can go straight from memory into a chunk's result.
    pub fn is_small(&self) -> bool {
        self.spilled_bytes == 0 && self.counted_bytes <= INLINE_BYTES as u64
    }

    /// The counted bytes, for a chunk's result, which takes this many inline. This blocks unless they are that few
    /// and [are small](Self::is_small).
    pub fn send_counted(mut self, inline_bytes: usize, run: &ChunkRun) -> io::Result<Content> {
        self.memory.truncate(self.counted_in_memory());
        if self.is_small() && self.memory.len() <= inline_bytes {
            return Ok(Content::Base64(Base64(self.memory)));
        }
        self.spill()?;
        let file = self.file.expect("a spool that has spilled has a file");
        file.set_len(self.counted_bytes)?;
        Content::send_if_over(inline_bytes, &file, run)
    }
}

/// Writing spills as it goes, so it may block.
impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.should_spill() {
            self.spill()?;
        }
        self.push(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
