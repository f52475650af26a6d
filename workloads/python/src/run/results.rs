//! Where an interpreter keeps a chunk's results, so that they survive it. `paceline._results`
//! writes them.
//!
//! A system call for each would cost more than all the rest of a small item. So frames go to the
//! *tail*, which is shared memory, and move to a file when that is full. The tail begins with the
//! length of its frames.
//!
//! Even a frame costs too much for a result that is a number or a short text. Those go to the
//! *open run*, which is shared memory too, and move to the tail as one frame. It begins with three
//! numbers: its length, the index of its first item, and its [`RunKind`]. The length counts the
//! bytes of texts, and the values of any other kind.

use std::{
    fs::File,
    io::{self, BufReader, Seek, SeekFrom, Write},
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use paceline_system::files::shared_memory;
use paceline_usercode::INLINE_BYTES;

use crate::{
    frames::{self, Extent},
    runs::{NUMBER_BYTES, Run, RunKind},
};

const TAIL_BYTES: u64 = 64 << 10;
/// The size of the length that the tail begins with.
const LENGTH_BYTES: u64 = 8;
const RUN_HEADER_BYTES: u64 = 24;
/// A full run's frame fits in the tail.
const RUN_VALUES_BYTES: u64 = 64_000;
// What shared memory holds can travel in a report, without an upload.
const _: () = assert!(TAIL_BYTES + RUN_HEADER_BYTES + RUN_VALUES_BYTES <= INLINE_BYTES as u64);
const COPY_BYTES: u64 = 256 << 10;

/// One interpreter's results. It shares these files with this process.
pub struct Results {
    file: File,
    tail: File,
    open_run: File,
    /// Where copies are made.
    folder: PathBuf,
}

/// How far the results go. It changes with each result.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Position {
    file_bytes: u64,
    tail_bytes: u64,
    run_length: u64,
}

/// Some of the results, in a temporary file of their own.
pub struct Copied {
    pub file: File,
    pub extent: Extent,
}

impl Results {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(folder.join("results"))?;
        Ok(Self {
            file,
            tail: shared_memory(TAIL_BYTES, folder)?,
            open_run: shared_memory(RUN_HEADER_BYTES + RUN_VALUES_BYTES, folder)?,
            folder: folder.into(),
        })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    pub fn tail(&self) -> &File {
        &self.tail
    }

    pub fn open_run(&self) -> &File {
        &self.open_run
    }

    pub fn position(&self) -> io::Result<Position> {
        // Each is emptied only after the next has grown. So in this order, no new result is missed.
        let run_length = self.run_length()?;
        let tail_bytes = self.tail_bytes()?;
        let file_bytes = self.file.metadata()?.len();
        Ok(Position {
            file_bytes,
            tail_bytes,
            run_length,
        })
    }

    /// Copies the results of the items from `first` on, unless there is a new one since `position`.
    /// This changes nothing, so the interpreter may be running.
    pub fn copy_if_still_at(&self, position: Position, first: u64) -> io::Result<Option<Copied>> {
        // Shared memory is reused, so what was read of it is good only if the position holds
        // afterwards. The file only grows, so it can be read later.
        let unsaved = self.read_shared_memory(position)?;
        if self.position()? != position {
            return Ok(None);
        }
        let file = self.copy_of_file(0..position.file_bytes)?;
        let extent = append(&file, &unsaved, first)?;
        Ok(Some(Copied { file, extent }))
    }

    /// Leaves in [`Results::file`] the whole frames of the items from `first` on, and nothing else.
    /// The interpreter must be idle or dead.
    pub fn gather(&self, first: u64) -> io::Result<Extent> {
        let unsaved = self.read_shared_memory(self.position()?)?;
        append(&self.file, &unsaved, first)
    }

    /// The whole frames of the items from `first` on, if none has moved to the file. That spares a
    /// small chunk a write to the disk. The interpreter must be idle or dead.
    pub fn gather_from_memory(&self, first: u64) -> io::Result<Option<(Vec<u8>, Extent)>> {
        let position = self.position()?;
        if position.file_bytes > 0 {
            return Ok(None);
        }
        let mut framed = Vec::new();
        let unsaved = self.read_shared_memory(position)?;
        let extent = write_following(&mut framed, &unsaved, first, Extent::default())?;
        Ok(Some((framed, extent)))
    }

    /// After [`Results::gather`], copies one item's result, if there is one.
    pub fn copy_item(&self, item: u64) -> io::Result<Copied> {
        let mut reader = BufReader::new(&self.file);
        reader.rewind()?;
        let mut file = paceline_usercode::nameless_file(&self.folder)?;
        let mut extent = Extent::default();
        if let Some(frame) = frames::find(reader, item)? {
            file.write_all(&frame)?;
            extent.items = 1;
            extent.bytes = frame.len() as u64;
        }
        Ok(Copied { file, extent })
    }

    /// Makes room for the next chunk's results.
    pub fn clear(&self) -> io::Result<()> {
        self.file.set_len(0)?;
        self.clear_shared_memory()
    }

    /// As [`Results::clear`], when the file is known to be empty.
    pub fn clear_shared_memory(&self) -> io::Result<()> {
        self.open_run.write_all_at(&[0; LENGTH_BYTES as usize], 0)?;
        self.tail.write_all_at(&[0; LENGTH_BYTES as usize], 0)
    }

    fn tail_bytes(&self) -> io::Result<u64> {
        Ok(read_length(&self.tail)?.min(TAIL_BYTES - LENGTH_BYTES))
    }

    fn run_length(&self) -> io::Result<u64> {
        Ok(read_length(&self.open_run)?.min(RUN_VALUES_BYTES))
    }

    /// The tail's frames, and the open run as a frame.
    fn read_shared_memory(&self, position: Position) -> io::Result<[Vec<u8>; 2]> {
        let mut tail = vec![0; position.tail_bytes as usize];
        self.tail.read_exact_at(&mut tail, LENGTH_BYTES)?;
        Ok([tail, self.frame_of_open_run(position.run_length)?])
    }

    fn frame_of_open_run(&self, length: u64) -> io::Result<Vec<u8>> {
        let mut frame = Vec::new();
        if length == 0 {
            return Ok(frame);
        }
        let mut header = [[0; NUMBER_BYTES]; 3];
        self.open_run.read_exact_at(header.as_flattened_mut(), 0)?;
        let [_length, first, kind] = header.map(u64::from_ne_bytes);
        let Some(kind) = RunKind::from_byte(kind as u8) else {
            return Ok(frame);
        };
        let byte_count = match kind {
            RunKind::Text => length,
            _ => RUN_VALUES_BYTES.min(length * NUMBER_BYTES as u64),
        };
        let mut values = vec![0; byte_count as usize];
        self.open_run.read_exact_at(&mut values, RUN_HEADER_BYTES)?;
        if kind != RunKind::Text {
            for number in values.as_chunks_mut().0 {
                *number = u64::from_ne_bytes(*number).to_le_bytes();
            }
        }
        let values = &values;
        let run = Run {
            first,
            kind,
            values,
        };
        frames::push_run(&mut frame, run);
        Ok(frame)
    }

    /// This reads by position, because the interpreter's writes move the offset that both share.
    fn copy_of_file(&self, range: Range<u64>) -> io::Result<File> {
        let mut copy = paceline_usercode::nameless_file(&self.folder)?;
        let mut block = Vec::new();
        for start in range.clone().step_by(COPY_BYTES as usize) {
            block.resize(COPY_BYTES.min(range.end - start) as usize, 0);
            self.file.read_exact_at(&mut block, start)?;
            copy.write_all(&block)?;
        }
        Ok(copy)
    }
}

/// The number that the tail or the open run begins with.
fn read_length(memory: &File) -> io::Result<u64> {
    let mut length = [0; LENGTH_BYTES as usize];
    memory.read_exact_at(&mut length, 0)?;
    Ok(u64::from_ne_bytes(length))
}

/// Cuts a file back to its whole frames from item `first` on, and adds those from shared memory
/// that follow them.
fn append(mut file: &File, unsaved: &[Vec<u8>], first: u64) -> io::Result<Extent> {
    file.rewind()?;
    let extent = frames::measure(BufReader::new(file), first);
    if extent.bytes < file.metadata()?.len() {
        file.set_len(extent.bytes)?;
        file.seek(SeekFrom::End(0))?;
    }
    write_following(&mut file, unsaved, first, extent)
}

/// Writes the frames from shared memory that follow those in `extent`, and gives the extent of all.
fn write_following(
    out: &mut impl Write,
    unsaved: &[Vec<u8>],
    first: u64,
    mut extent: Extent,
) -> io::Result<Extent> {
    for framed in unsaved {
        // If the interpreter was moving these frames on, the file has the first of them already.
        let next = first + extent.items;
        let framed = frames::starting_at(framed, next);
        let added = frames::measure(framed, next);
        out.write_all(&framed[..added.bytes as usize])?;
        extent.items += added.items;
        extent.bytes += added.bytes;
    }
    Ok(extent)
}

#[cfg(test)]
mod tests;
