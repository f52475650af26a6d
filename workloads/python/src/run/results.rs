//! Where an interpreter keeps a chunk's results, so that they survive it. `paceline._results`
//! writes them.
//!
//! A system call for each would cost more than all the rest of a small item. So frames go to the
//! *tail*, which is shared memory, and move to a file when that is full. The tail begins with the
//! length of its frames.

use std::{
    fs::File,
    io::{self, BufReader, Seek, SeekFrom, Write},
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use rustix::fs::{MemfdFlags, memfd_create};

use crate::frames::{self, Extent};

const TAIL_BYTES: u64 = 64 << 10;
/// The size of the length that the tail begins with.
const LENGTH_BYTES: u64 = 8;
const COPY_BYTES: u64 = 256 << 10;

/// One interpreter's results. It shares both files with this process.
pub struct Results {
    file: File,
    tail: File,
    /// Where copies are made.
    folder: PathBuf,
}

/// How far the results go. It changes with each result.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Position {
    file_bytes: u64,
    tail_bytes: u64,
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
        let tail = File::from(memfd_create("paceline-results", MemfdFlags::CLOEXEC)?);
        tail.set_len(TAIL_BYTES)?;
        Ok(Self {
            file,
            tail,
            folder: folder.into(),
        })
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

    /// Copies the results of the items from `first` on, unless there is a new one since `position`.
    /// This changes nothing, so the interpreter may be running.
    pub fn copy_if_still_at(&self, position: Position, first: u64) -> io::Result<Option<Copied>> {
        // The tail is reused, so what was read of it is good only if the position holds afterwards.
        // The file only grows, so it can be read later.
        let tail = self.read_tail(position.tail_bytes)?;
        if self.position()? != position {
            return Ok(None);
        }
        let file = self.copy_of_file(0..position.file_bytes)?;
        let extent = append_tail(&file, &tail, first)?;
        Ok(Some(Copied { file, extent }))
    }

    /// Leaves in [`Results::file`] the whole frames of the items from `first` on, and nothing else.
    /// The interpreter must be idle or dead.
    pub fn gather(&self, first: u64) -> io::Result<Extent> {
        let tail = self.read_tail(self.tail_bytes()?)?;
        append_tail(&self.file, &tail, first)
    }

    /// After [`Results::gather`], copies the one result that follows `earlier`, if there is one.
    pub fn copy_one_after(&self, earlier: Extent, first: u64) -> io::Result<Copied> {
        let mut reader = BufReader::new(&self.file);
        reader.seek(SeekFrom::Start(earlier.bytes))?;
        let extent = frames::measure_up_to(reader, first + earlier.frames, 1);
        let file = self.copy_of_file(earlier.bytes..earlier.bytes + extent.bytes)?;
        Ok(Copied { file, extent })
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
    fn a_death_or_a_copy_at_any_point_of_moving_the_tail_loses_nothing_and_repeats_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let results = Results::new(folder.path()).unwrap();
        let all = frames_of(7..11);
        let moved_before = frames_of(7..8).len();
        for moved in moved_before..=all.len() {
            write(&results, &all[..moved], &all[moved_before..]);

            let position = results.position().unwrap();
            let copied = results.copy_if_still_at(position, 7).unwrap().unwrap();
            assert_eq!(copied.extent.frames, 4);
            assert_eq!(content(&copied.file), all);
            assert!(results.position().unwrap() == position);

            assert_eq!(results.gather(7).unwrap().frames, 4);
            assert_eq!(content(results.file()), all);

            results.clear().unwrap();
            assert_eq!(results.gather(8).unwrap(), Extent::default());
            assert_eq!(content(results.file()), b"");
        }
    }

    #[test]
    fn nothing_is_copied_once_the_running_item_has_ended() {
        let folder = tempfile::tempdir().unwrap();
        let results = Results::new(folder.path()).unwrap();
        write(&results, b"", &frames_of(7..9));
        let position = results.position().unwrap();

        write(&results, b"", &frames_of(7..10));
        assert!(results.copy_if_still_at(position, 7).unwrap().is_none());
        write(&results, &frames_of(7..10), &frames_of(10..12));
        assert!(results.copy_if_still_at(position, 7).unwrap().is_none());
    }

    #[test]
    fn after_an_early_report_only_the_next_result_is_copied() {
        let folder = tempfile::tempdir().unwrap();
        let results = Results::new(folder.path()).unwrap();
        let reported = frames::measure(&frames_of(7..9)[..], 7);
        for end in 9..13 {
            write(&results, &frames_of(7..8), &frames_of(8..end));
            results.gather(7).unwrap();
            let copied = results.copy_one_after(reported, 7).unwrap();
            assert_eq!(copied.extent.frames, end.min(10) - 9);
            assert_eq!(content(&copied.file), frames_of(9..end.min(10)));
        }
    }
}
