//! Where an interpreter keeps a chunk's results, so that they survive it. `paceline._results` writes them.
//!
//! A system call for each would cost more than all the rest of a small item. So frames go to the *tail*, which
//! is shared memory, and move to a file when that is full. The tail begins with the length of its frames.

use std::{
    fs::File,
    io::{self, BufReader, Seek, Write},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::fs::FileExt,
    },
    path::Path,
};

use rustix::fs::{MemfdFlags, memfd_create};

use crate::frames;

const TAIL_BYTES: u64 = 64 << 10;
const LENGTH_BYTES: u64 = 8;

pub struct Results {
    file: File,
    tail: File,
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

    /// For the interpreter, each with the variable that names it there.
    pub fn files(&self) -> [(&'static str, BorrowedFd<'_>); 2] {
        [
            ("PACELINE_RESULTS", self.file.as_fd()),
            ("PACELINE_RESULTS_TAIL", self.tail.as_fd()),
        ]
    }

    /// It changes with each result.
    pub fn mark(&self) -> io::Result<(u64, u64)> {
        Ok((self.file.metadata()?.len(), self.tail_length()?))
    }

    /// Gives `send` a file of the whole frames from item `first` on, counts them, and forgets them.
    pub fn take<T>(
        &self,
        first: u64,
        send: impl FnOnce(&File) -> io::Result<T>,
    ) -> io::Result<(u64, T)> {
        let mut file = &self.file;
        file.rewind()?;
        let (filed, bytes) = frames::count(BufReader::new(file), first);
        if bytes < file.metadata()?.len() {
            file.set_len(bytes)?;
        }
        let mut tail = vec![0; self.tail_length()? as usize];
        self.tail.read_exact_at(&mut tail, LENGTH_BYTES)?;
        // If the interpreter died while it moved the tail, the file has the first of these too.
        let oldest = tail
            .first_chunk()
            .map_or(first, |index| u64::from_le_bytes(*index));
        let fresh = &tail[frames::skip(&tail, (first + filed).saturating_sub(oldest))..];
        let (more, bytes) = frames::count(fresh, first + filed);
        file.write_all(&fresh[..bytes as usize])?;

        let sent = send(file)?;
        file.set_len(0)?;
        self.tail.write_all_at(&[0; LENGTH_BYTES as usize], 0)?;
        Ok((filed + more, sent))
    }

    fn tail_length(&self) -> io::Result<u64> {
        let mut length = [0; LENGTH_BYTES as usize];
        self.tail.read_exact_at(&mut length, 0)?;
        Ok(u64::from_ne_bytes(length).min(TAIL_BYTES - LENGTH_BYTES))
    }
}

#[test]
fn a_death_at_any_point_of_moving_the_tail_loses_nothing_and_repeats_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let (results, mut all) = (Results::new(folder.path()).unwrap(), Vec::new());
    frames::push(&mut all, 7, b"filed");
    let filed = all.len();
    [(8, &b"abc"[..]), (9, b""), (10, b"x")]
        .into_iter()
        .for_each(|(at, it)| frames::push(&mut all, at, it));
    let read = |file: &File| {
        let mut content = vec![0; file.metadata()?.len() as usize];
        file.read_exact_at(&mut content, 0).map(|()| content)
    };
    for moved in filed..=all.len() {
        (&results.file).write_all(&all[..moved]).unwrap();
        let length = (all.len() - filed) as u64;
        results
            .tail
            .write_all_at(&[&length.to_ne_bytes(), &all[filed..]].concat(), 0)
            .unwrap();
        assert_eq!(results.take(7, read).unwrap(), (4, all.clone()));
        assert_eq!(results.take(8, read).unwrap(), (0, vec![]));
    }
}
