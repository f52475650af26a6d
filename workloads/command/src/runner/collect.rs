//! Takes in the files that a command has written, once it has succeeded. Everything here blocks.

use std::io;

use paceline_protocol::Text;
use paceline_usercode::{is_disk_full, is_intact};
use paceline_workload::ChunkRun;

use super::{
    output::{ChunkOutput, Originals},
    output_dir::{self, Listing},
    run_folder::RunFolder,
    set_up::Surroundings,
};
use crate::{fields::NewFiles, notes::Notes};

/// Why a command's files cannot be returned.
pub enum Fault {
    TooLarge,
    DiskFull,
    Io(io::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// Adds the files to `output`, and leaves the folders ready for the next execution. Gives lines for the log.
///
/// With `wanted`, only those paths and what is below them come back of the files beside the input.
pub fn collect(
    output: &mut ChunkOutput,
    surroundings: &Surroundings,
    wanted: Option<&[Text]>,
    run: &ChunkRun,
) -> Result<String, Fault> {
    check_intact(surroundings)?;
    let written = output_dir::list(&surroundings.output_dir)?;
    let room = surroundings
        .max_output_bytes
        .checked_sub(output.uncounted_bytes());
    let room = room.and_then(|room| room.checked_sub(written.bytes()));
    let room = room.ok_or(Fault::TooLarge)?;
    let mut notes = Notes::default();
    let mut run_folder = surroundings.run_folder.as_ref().map(|it| it.lock());
    let beside = match &mut run_folder {
        Some(_) if wanted.is_some_and(<[Text]>::is_empty) => Listing::default(),
        Some(folder) => new_files(folder, wanted, room, &mut notes)?,
        None => Listing::default(),
    };
    // Many programs ignore a write that fails, and exit with 0.
    let has_files = !written.files.is_empty() || !beside.files.is_empty();
    if has_files && is_disk_full(&surroundings.job_dir) {
        return Err(Fault::DiskFull);
    }
    for name in written.skipped.iter().chain(&beside.skipped) {
        notes.add(&format!("{name:?}, which is not a regular file"));
    }
    // A released command line shows the log, and not the notes.
    let mut log = String::new();
    for name in &written.skipped {
        log += &format!("paceline: {name:?} is not a regular file, so it is not returned\n");
    }

    let workspace = &surroundings.workspace;
    if !output_dir::is_empty(&surroundings.output_dir) {
        output.add_files(
            &surroundings.output_dir,
            written,
            Originals::MayGo,
            workspace,
            run,
        )?;
        output_dir::clear(&surroundings.output_dir)?;
    }
    let new_file_count = beside.files.len() as u64;
    match &mut run_folder {
        Some(folder) if folder.is_transfer => {
            output.add_files(folder.path(), beside, Originals::MayGo, workspace, run)?;
            note_changed_files(folder, &mut notes);
            folder.clear()?;
        }
        Some(folder) => {
            folder.note_returned(&beside)?;
            output.add_files(folder.path(), beside, Originals::Stay, workspace, run)?;
            folder.clear_if_crowded()?;
        }
        None => {}
    }
    // A wipe that has begun meanwhile may have removed files before they were listed.
    check_intact(surroundings)?;
    if run_folder.is_some_and(|folder| folder.new_files == NewFiles::Return) {
        *output.new_files.get_or_insert(0) += new_file_count;
    }
    output.not_returned.add_all(&notes);
    Ok(log)
}

fn check_intact(surroundings: &Surroundings) -> io::Result<()> {
    if !is_intact(&surroundings.job_dir) {
        let cause = "the worker's cache folder was wiped while it ran";
        return Err(io::Error::other(cause));
    }
    Ok(())
}

/// What is to be returned of what the command wrote beside its input. That is at most `room` bytes.
///
/// Without `transfer`, a job may use this folder for scratch files of any number and size, so too many of them do
/// not fail its item.
fn new_files(
    folder: &mut RunFolder,
    wanted: Option<&[Text]>,
    room: u64,
    notes: &mut Notes,
) -> Result<Listing, Fault> {
    match folder.new_files {
        NewFiles::Return if !folder.is_ignored => {}
        NewFiles::Warn if folder.is_transfer => {
            warn_of_new_files(folder, notes);
            return Ok(Listing::default());
        }
        _ => return Ok(Listing::default()),
    }
    match folder.changes(wanted) {
        Ok(listing) if listing.bytes() <= room => return Ok(listing),
        Ok(_) if folder.is_transfer => return Err(Fault::TooLarge),
        Err(error) if folder.is_transfer => return Err(error.into()),
        Ok(listing) => {
            folder.note_returned(&listing)?;
            notes.add(
                "what an item wrote beside the job's files, which is more than max_output_bytes",
            );
        }
        Err(error) => {
            folder.is_ignored = true;
            notes.add(&format!(
                "all that an item, and its slot's later items, wrote beside the job's files: {error}"
            ));
        }
    }
    Ok(Listing::default())
}

/// For a job without `transfer`, whose folder is looked at once for each chunk.
pub fn note_at_end_of_chunk(folder: &mut RunFolder, notes: &mut Notes) {
    note_changed_files(folder, notes);
    if folder.new_files == NewFiles::Warn {
        warn_of_new_files(folder, notes);
    }
}

fn note_changed_files(folder: &mut RunFolder, notes: &mut Notes) {
    let names = folder.changed_shared_files();
    if folder.new_files == NewFiles::Discard {
        return;
    }
    for name in names {
        notes.add(&format!(
            "the change to {name:?}, which was sent to every item; write a new file"
        ));
    }
}

fn warn_of_new_files(folder: &RunFolder, notes: &mut Notes) {
    if !folder.changes(None).is_ok_and(|it| it.files.is_empty()) {
        notes.add("what commands wrote beside the job's files; set new_files to \"return\" or \"discard\"");
    }
}
