//! Where an interpreter keeps a chunk's results, so that they survive it. `paceline._results`
//! writes them.
//!
//! A system call for each would cost more than all the rest of a small item. So frames go to the
//! *tail*, which is shared memory, and move to a file when that is full. The tail begins with the
//! length of its frames.

use std::{
    fs::File,
    io::{self, BufReader, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
    path::Path,
};

use rustix::fs::{MemfdFlags, memfd_create};

use crate::frames::{self, Extent};

const TAIL_BYTES: u64 = 64 << 10;
/// The size of the length that the tail begins with.
const LENGTH_BYTES: u64 = 8;

/// One interpreter's results. It shares both files with this process.
pub struct Results {
    file: File,
    tail: File,
}

/// How far the results go. It changes with each result.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Position {
    file_bytes: u64,
    tail_bytes: u64,
}

impl Results {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(folder.join("results"))?;
        let tail = File::from(memfd_create("paceline-results", MemfdFlags::CLOEXEC)?);
        tail.set_len(TAIL_BYTES)?;
        Ok(Self { file, tail })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    pub fn tail(&self) -> &File {
        &self.tail
    }

    pub fn position(&self) -> io::Result<Position> {
        Ok(Position {
            file_bytes: self.file.metadata()?.len(),
            tail_bytes: self.tail_bytes()?,
        })
    }

    /// Leaves in [`Results::file`] the whole frames of the items from `first` on, and nothing else.
    /// The interpreter must be idle or dead.
    pub fn gather(&self, first: u64) -> io::Result<Extent> {
        let tail = self.read_tail(self.tail_bytes()?)?;
        append_tail(&self.file, &tail, first)
    }

    /// Makes room for the next chunk's results.
    pub fn clear(&self) -> io::Result<()> {
        self.file.set_len(0)?;
        self.tail.write_all_at(&[0; LENGTH_BYTES as usize], 0)
    }

    fn tail_bytes(&self) -> io::Result<u64> {
        let mut length = [0; LENGTH_BYTES as usize];
        self.tail.read_exact_at(&mut length, 0)?;
        Ok(u64::from_ne_bytes(length).min(TAIL_BYTES - LENGTH_BYTES))
    }

    fn read_tail(&self, bytes: u64) -> io::Result<Vec<u8>> {
        let mut tail = vec![0; bytes as usize];
        self.tail.read_exact_at(&mut tail, LENGTH_BYTES)?;
        Ok(tail)
    }
}

/// Cuts a file back to its whole frames from item `first` on, and adds those of the tail that
/// follow them.
fn append_tail(mut file: &File, tail: &[u8], first: u64) -> io::Result<Extent> {
    file.rewind()?;
    let in_file = frames::measure(BufReader::new(file), first);
    if in_file.bytes < file.metadata()?.len() {
        file.set_len(in_file.bytes)?;
        file.seek(SeekFrom::End(0))?;
    }
    // If the interpreter was moving the tail, the file has the tail's first frames too.
    let next = first + in_file.frames;
    let tail = frames::starting_at(tail, next);
    let in_tail = frames::measure(tail, next);
    file.write_all(&tail[..in_tail.bytes as usize])?;
    Ok(Extent {
        frames: in_file.frames + in_tail.frames,
        bytes: in_file.bytes + in_tail.bytes,
    })
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    /// The frames of these items, each with a pickle of another length.
    fn frames_of(items: Range<u64>) -> Vec<u8> {
        let mut framed = Vec::new();
        for index in items {
            frames::push(&mut framed, index, &vec![index as u8; index as usize % 3]);
        }
        framed
    }

    /// Leaves what an interpreter would that had written these bytes.
    fn write(results: &Results, in_file: &[u8], in_tail: &[u8]) {
        results.clear().unwrap();
        results.file().write_all(in_file).unwrap();
        let length = (in_tail.len() as u64).to_ne_bytes();
        let tail = [&length, in_tail].concat();
        results.tail().write_all_at(&tail, 0).unwrap();
    }

    fn content(file: &File) -> Vec<u8> {
        let mut content = vec![0; file.metadata().unwrap().len() as usize];
        file.read_exact_at(&mut content, 0).unwrap();
        content
    }

    #[test]
    fn a_death_at_any_point_of_moving_the_tail_loses_nothing_and_repeats_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let results = Results::new(folder.path()).unwrap();
        let all = frames_of(7..11);
        let moved_before = frames_of(7..8).len();
        for moved in moved_before..=all.len() {
            write(&results, &all[..moved], &all[moved_before..]);

            assert_eq!(results.gather(7).unwrap().frames, 4);
            assert_eq!(content(results.file()), all);

            results.clear().unwrap();
            assert_eq!(results.gather(8).unwrap(), Extent::default());
            assert_eq!(content(results.file()), b"");
        }
    }
}
