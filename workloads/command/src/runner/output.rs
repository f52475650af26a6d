//! What a chunk's commands have printed and returned so far.
//!
//! An execution's output is *counted* once the execution has succeeded, and only that is reported.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{self, Read},
    mem,
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::Path,
};

use paceline_protocol::{ChunkError, SMALL_UPLOAD_BYTES, Text};
use paceline_usercode::{ChunkLog, Excerpt, INLINE_BYTES, UsageLog, Workspace, run_blocking};
use paceline_workload::{ChunkRun, Report, Sending};

use super::{
    errors::Interruption,
    output_dir::Listing,
    piece_extras::Extras,
    spool::Spool,
    uploads::{Batch, Uploads},
};
use crate::{
    notes::Notes,
    wire::{Execution, ForParallel, MAX_RETURNED_FILES, Piece, Returned, ReturnedFile},
};

/// A chunk that has this much output starts no further item.
const FULL_BYTES: u64 = 64 << 20;
/// A chunk whose returned files have names of this total length starts no further item.
const FULL_NAME_BYTES: usize = 1 << 20;
/// A chunk whose executions make a list this long starts no further item.
const FULL_EXECUTIONS: usize = 20_000;
/// The piece of a failed item travels in its error's `detail`, which has less room than a result.
const INLINE_BYTES_OF_FAILURE: usize = 16 << 10;

/// What becomes of files that are returned.
#[derive(Clone, Copy, PartialEq)]
pub enum Originals {
    /// Later items may need them.
    Stay,
    MayGo,
}

#[derive(Default)]
pub struct ChunkOutput {
    /// How many items are counted.
    pub done: u64,
    /// The standard error of the counted items.
    log: ChunkLog,
    /// What was measured of the counted items, and of an item that failed after them.
    pub usage: UsageLog,
    /// See [`Piece::new_files`].
    pub new_files: Option<u64>,
    pub not_returned: Notes,
    pub warnings: Notes,
    extras: Extras,
    /// Those that are counted.
    executions: Vec<Execution>,
    stdout: Spool,
    /// Empty unless the job is a `parallel` one.
    stderr: Spool,
    /// The contents of the small `files`, one after another.
    contents: Spool,
    /// The contents of the others.
    pub uploads: Uploads,
    files: Vec<ReturnedFile>,
    /// How many of `files` are counted.
    counted_files: usize,
    folders: Vec<Text>,
    counted_folders: usize,
    /// The total length of the names in `files`.
    name_bytes: usize,
}

impl ChunkOutput {
    /// Output that is too large for memory goes to nameless files in `folder`.
    pub fn new(folder: &Path, extras: Extras) -> Self {
        Self {
            extras,
            stderr: Spool::new(folder),
            stdout: Spool::new(folder),
            contents: Spool::new(folder),
            ..Self::default()
        }
    }

    pub fn is_full(&self) -> bool {
        self.stdout.bytes() + self.stderr.bytes() + self.contents.bytes() >= FULL_BYTES
            || self.log.is_full()
            || self.executions.len() >= FULL_EXECUTIONS
            || self.files.len() + self.folders.len() >= MAX_RETURNED_FILES
            || self.name_bytes >= FULL_NAME_BYTES
            || self.usage.is_full()
            || self.uploads.has_failed()
    }

    /// How much the current execution has printed.
    pub fn uncounted_bytes(&self) -> u64 {
        self.stdout.uncounted_bytes() + self.stderr.uncounted_bytes()
    }

    /// Adds to standard output, in memory. Call [`Self::spill_if_large`] after it.
    pub fn print(&mut self, bytes: &[u8]) {
        self.stdout.push(bytes);
    }

    /// As [`Self::print`], for standard error. Only a `parallel` job keeps all of that.
    pub fn print_error(&mut self, bytes: &[u8]) {
        if self.extras.for_parallel.is_some() {
            self.stderr.push(bytes);
        }
    }

    /// Moves what has been printed from memory to disk, if there is much of it.
    pub async fn spill_if_large(&mut self) -> io::Result<()> {
        if self.stdout.should_spill() {
            self.on_blocking_thread(|output| output.stdout.spill())
                .await?;
        }
        if self.stderr.should_spill() {
            self.on_blocking_thread(|output| output.stderr.spill())
                .await?;
        }
        Ok(())
    }

    /// Takes in what is listed of `folder`, and starts to send the large files. It blocks.
    pub fn add_files(
        &mut self,
        folder: &Path,
        listing: Listing,
        originals: Originals,
        workspace: &Workspace,
        run: &ChunkRun,
    ) -> io::Result<()> {
        let mut batch = None;
        for file in listing.files {
            let path = folder.join(OsStr::from_bytes(&file.name.0));
            let taken = if is_packed(&file) {
                File::open(path)
                    .and_then(|it| io::copy(&mut it.take(file.bytes), &mut self.contents))
            } else {
                add_to_batch(&mut batch, &path, originals, workspace)
            };
            let name = &file.name;
            let explain =
                |error: io::Error| io::Error::new(error.kind(), format!("{name}: {error}"));
            let bytes = taken.map_err(explain)?;
            if bytes != file.bytes {
                return Err(explain(io::Error::other(
                    "it changed after the command had ended",
                )));
            }
            self.name_bytes += name.0.len();
            self.files.push(file);
        }
        self.name_bytes += listing.folders.iter().map(|it| it.0.len()).sum::<usize>();
        self.folders.extend(listing.folders);
        if let Some(batch) = batch {
            self.uploads.start(batch, run.link.clone());
        }
        Ok(())
    }

    /// Counts all that the current execution has given. It fills in the sizes of `execution`.
    pub fn count(&mut self, mut execution: Execution, log: &Excerpt) {
        self.done += 1 + execution.more_items;
        execution.stdout_bytes = self.stdout.uncounted_bytes();
        execution.stderr_bytes = self.stderr.uncounted_bytes();
        execution.files = self.files.len() - self.counted_files;
        execution.folders = self.folders.len() - self.counted_folders;
        match self.executions.last_mut() {
            Some(last)
                if (Execution {
                    repeats: 0,
                    ..*last
                }) == execution =>
            {
                last.repeats += 1
            }
            _ => self.executions.push(execution),
        }
        self.log.add(log);
        self.stdout.count();
        self.stderr.count();
        self.contents.count();
        self.counted_files = self.files.len();
        self.counted_folders = self.folders.len();
    }

    /// Takes out what is counted, and leaves what the running command has printed.
    pub async fn take_counted(&mut self) -> io::Result<Self> {
        if self.done == 0 {
            return Ok(Self::default());
        }
        self.on_blocking_thread(|output| {
            let rest = output.copy_uncounted()?;
            Ok(mem::replace(output, rest))
        })
        .await
    }

    /// A new output that holds what the current execution has printed. It blocks.
    pub fn copy_uncounted(&self) -> io::Result<Self> {
        Ok(Self {
            extras: self.extras.clone(),
            stdout: self.stdout.copy_uncounted()?,
            stderr: self.stderr.copy_uncounted()?,
            contents: self.contents.copy_uncounted()?,
            ..Self::default()
        })
    }

    /// The piece of a `parallel` job's item that has failed, which is all that this has counted. It blocks.
    pub fn into_piece_of_failure(mut self, run: &ChunkRun) -> io::Result<Piece> {
        self.take_piece(INLINE_BYTES_OF_FAILURE, run)
    }

    /// The report of the counted items. Output that is too large for it is uploaded.
    pub async fn into_report(self, run: &ChunkRun) -> Result<Report, Interruption> {
        if !self.has_much_to_send() {
            return self.send(run);
        }
        let run = run.clone();
        run_blocking(move || self.send(&run)).await
    }

    pub fn has_much_to_send(&self) -> bool {
        !self.stdout.is_small()
            || !self.stderr.is_small()
            || !self.contents.is_small()
            || !self.uploads.is_done()
    }

    /// As [`Self::into_report`], but the worker does the sending, while the slot goes on.
    pub async fn into_sending(mut self, run: &ChunkRun) -> Result<Sending, Interruption> {
        // The spools make their files in the slot's folder, which may be gone by the time they are sent.
        let spill = |output: &mut Self| {
            output.stdout.spill_unless_small()?;
            output.stderr.spill_unless_small()?;
            output.contents.spill_unless_small()
        };
        if let Err(error) = self.on_blocking_thread(spill).await {
            return Err(cannot_send(&error, run));
        }
        let run = run.clone();
        Ok(Sending(Box::new(move || match self.send(&run) {
            Ok(report) => Ok(report),
            Err(Interruption::Stopped) => Ok(Report::default()),
            Err(Interruption::Failed(error)) => Err(error),
        })))
    }

    /// [`Self::into_report`] for a thread that may block.
    fn send(mut self, run: &ChunkRun) -> Result<Report, Interruption> {
        let piece = self.take_piece(INLINE_BYTES, run);
        let piece = piece.map_err(|error| cannot_send(&error, run))?;
        let mut report = Report::new(self.done, &piece)?;
        report.log = self.log.into_text();
        report.usage = self.usage.into_entries();
        Ok(report)
    }

    /// Takes out the counted output, and uploads each part that has more than `inline_bytes`. It blocks.
    fn take_piece(&mut self, inline_bytes: usize, run: &ChunkRun) -> io::Result<Piece> {
        self.files.truncate(self.counted_files);
        self.folders.truncate(self.counted_folders);
        let mut ids = mem::take(&mut self.uploads).finish()?.into_iter();
        for file in self.files.iter_mut().filter(|file| !is_packed(file)) {
            file.upload_id = ids.next();
        }
        let send = |spool: &mut Spool| mem::take(spool).send_counted(inline_bytes, run);
        let mut piece = Piece {
            stdout: send(&mut self.stdout)?,
            returned: Returned {
                files: mem::take(&mut self.files),
                folders: mem::take(&mut self.folders),
                content: send(&mut self.contents)?,
            },
            new_files: self.new_files,
            not_returned: mem::take(&mut self.not_returned),
            ..Piece::default()
        };
        if self.extras.is_detailed {
            piece.warnings = mem::take(&mut self.warnings);
            piece.executions = mem::take(&mut self.executions);
        }
        if let Some(worker_name) = self.extras.for_parallel.take() {
            piece.for_parallel = Some(ForParallel {
                chunk_id: run.chunk.chunk_id.clone(),
                worker_name,
                stderr: send(&mut self.stderr)?,
            });
        }
        Ok(piece)
    }

    /// Lends this output to `work`, on a thread that may block.
    pub async fn on_blocking_thread<T: Send + 'static>(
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

fn cannot_send(error: &io::Error, run: &ChunkRun) -> Interruption {
    if run.is_stopped() {
        return Interruption::Stopped;
    }
    ChunkError::suspecting_worker(format!("cannot send the command's output: {error}")).into()
}

/// A small file travels with the chunk's other small files. A large one is an upload of its own.
fn is_packed(file: &ReturnedFile) -> bool {
    file.bytes <= SMALL_UPLOAD_BYTES
}

/// Moves or copies a file to where no later item can change it, and gives its size.
fn add_to_batch(
    batch: &mut Option<Batch>,
    path: &Path,
    originals: Originals,
    workspace: &Workspace,
) -> io::Result<u64> {
    let batch = match batch {
        Some(batch) => batch,
        missing => missing.insert(Batch {
            folder: workspace.new_folder()?,
            paths: Vec::new(),
            bytes: 0,
        }),
    };
    let target = batch.folder.path().join(batch.paths.len().to_string());
    let can_move = originals == Originals::MayGo && fs::metadata(path)?.nlink() == 1;
    // A file cannot be moved out of a folder that the command has made read-only.
    if !can_move || fs::rename(path, &target).is_err() {
        fs::copy(path, &target)?;
    }
    let bytes = fs::metadata(&target)?.len();
    batch.paths.push(target);
    batch.bytes += bytes;
    Ok(bytes)
}
