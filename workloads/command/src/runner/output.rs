//! What a chunk's commands have printed and returned so far.
//!
//! An execution's output is *counted* once the execution has succeeded, and only that is reported.

use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Read},
    mem,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paceline_protocol::ChunkError;
use paceline_usercode::{Excerpt, UsageLog, run_blocking};
use paceline_workload::{ChunkRun, Report};

use super::{errors::Interruption, output_dir, spool::Spool};
use crate::wire::{MAX_RETURNED_FILES, Piece, Returned, ReturnedFile};

/// A chunk that has this much output starts no further item.
const FULL_BYTES: u64 = 64 << 20;
/// A chunk whose returned files have names of this total length starts no further item.
const FULL_NAME_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct ChunkOutput {
    /// How many items are counted.
    done: u64,
    /// The standard error of the counted items.
    log: Excerpt,
    /// What was measured of the counted items, and of an item that failed after them.
    pub usage: UsageLog,
    stdout: Spool,
    /// The contents of `files`, one after another.
    contents: Spool,
    files: Vec<ReturnedFile>,
    /// How many of `files` are counted.
    counted_files: usize,
    /// The total length of the names in `files`.
    name_bytes: usize,
}

impl ChunkOutput {
    /// Output that is too large for memory goes to nameless files in `folder`.
    pub fn new(folder: &Path) -> Self {
        Self {
            stdout: Spool::new(folder),
            contents: Spool::new(folder),
            ..Self::default()
        }
    }

    pub fn is_full(&self) -> bool {
        self.stdout.bytes() + self.contents.bytes() >= FULL_BYTES
            || self.files.len() >= MAX_RETURNED_FILES
            || self.name_bytes >= FULL_NAME_BYTES
            || self.usage.is_full()
    }

    /// How much the current execution has printed.
    pub fn uncounted_bytes(&self) -> u64 {
        self.stdout.uncounted_bytes()
    }

    /// Adds to standard output, in memory. Call [`Self::spill_if_large`] after it.
    pub fn print(&mut self, bytes: &[u8]) {
        self.stdout.push(bytes);
    }

    /// Moves standard output from memory to disk, if there is much of it.
    pub async fn spill_if_large(&mut self) -> io::Result<()> {
        if !self.stdout.should_spill() {
            return Ok(());
        }
        self.on_blocking_thread(|output| output.stdout.spill())
            .await
    }

    /// Copies `files` in from the output folder, and leaves that empty for the next execution.
    pub async fn move_files(
        &mut self,
        folder: PathBuf,
        files: Vec<ReturnedFile>,
    ) -> io::Result<()> {
        self.on_blocking_thread(move |output| {
            for file in files {
                output.copy_file(&folder, file)?;
            }
            output_dir::clear(&folder)
        })
        .await
    }

    fn copy_file(&mut self, folder: &Path, file: ReturnedFile) -> io::Result<()> {
        let name = &file.name;
        let explain = |error: io::Error| io::Error::new(error.kind(), format!("{name}: {error}"));
        let content = File::open(folder.join(OsStr::from_bytes(&name.0))).map_err(explain)?;
        let bytes = io::copy(&mut content.take(file.bytes), &mut self.contents).map_err(explain)?;
        self.name_bytes += name.0.len();
        self.files.push(ReturnedFile { bytes, ..file });
        Ok(())
    }

    /// Counts all that the current execution has given.
    pub fn count(&mut self, items: u64, log: Excerpt) {
        self.done += items;
        self.log.append(log);
        self.stdout.count();
        self.contents.count();
        self.counted_files = self.files.len();
    }

    /// Takes out what is counted, and leaves what the running command has printed.
    pub async fn take_counted(&mut self) -> io::Result<Self> {
        if self.done == 0 {
            return Ok(Self::default());
        }
        self.on_blocking_thread(|output| {
            let rest = Self {
                stdout: output.stdout.copy_uncounted()?,
                contents: output.contents.copy_uncounted()?,
                ..Self::default()
            };
            Ok(mem::replace(output, rest))
        })
        .await
    }

    /// The report of the counted items. Output that is too large for it is uploaded.
    pub async fn into_report(self, run: &ChunkRun) -> Result<Report, Interruption> {
        if self.stdout.is_small() && self.contents.is_small() {
            return self.send(run);
        }
        let run = run.clone();
        run_blocking(move || self.send(&run)).await
    }

    /// [`Self::into_report`] for a thread that may block.
    fn send(mut self, run: &ChunkRun) -> Result<Report, Interruption> {
        let explain = |error: io::Error| {
            if run.is_stopped() {
                return Interruption::Stopped;
            }
            ChunkError::suspecting_worker(format!("cannot send the command's output: {error}"))
                .into()
        };
        self.files.truncate(self.counted_files);
        let piece = Piece {
            stdout: self.stdout.send_counted(run).map_err(explain)?,
            returned: Returned {
                files: self.files,
                content: self.contents.send_counted(run).map_err(explain)?,
            },
        };
        let mut report = Report::new(self.done, &piece)?;
        report.log = self.log.text();
        report.usage = self.usage.into_entries();
        Ok(report)
    }

    /// Lends this output to `work`, on a thread that may block.
    async fn on_blocking_thread<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Self) -> T + Send + 'static,
    ) -> T {
        let mut lent = mem::take(self);
        let (returned, result) = run_blocking(move || {
            let result = work(&mut lent);
            (lent, result)
        })
        .await;
        *self = returned;
        result
    }
}
