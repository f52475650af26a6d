//! Takes in the files that a command has written, once it has succeeded. Everything here blocks.

use std::io;

use paceline_usercode::{is_disk_full, is_intact};
use paceline_workload::ChunkRun;

use super::{
    output::{ChunkOutput, Originals},
    output_dir::{self, Listing},
    run_folder::RunFolder,
    set_up::Surroundings,
};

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
pub fn collect(
    output: &mut ChunkOutput,
    surroundings: &Surroundings,
    run: &ChunkRun,
) -> Result<String, Fault> {
    if !is_intact(&surroundings.job_dir) {
        let cause = "the worker's cache folder was wiped while it ran";
        return Err(io::Error::other(cause).into());
    }
    let written = output_dir::list(&surroundings.output_dir)?;
    let room = surroundings
        .max_output_bytes
        .checked_sub(output.uncounted_bytes());
    let room = room.and_then(|room| room.checked_sub(written.bytes()));
    let room = room.ok_or(Fault::TooLarge)?;
    let mut notes = String::new();
    let mut run_folder = surroundings.run_folder.as_ref().map(|it| it.lock());
    let beside = match &mut run_folder {
        Some(folder) => changes(folder, room, &mut notes)?,
        None => Listing::default(),
    };
    // Many programs ignore a write that fails, and exit with 0.
    let has_files = !written.files.is_empty() || !beside.files.is_empty();
    if has_files && is_disk_full(&surroundings.job_dir) {
        return Err(Fault::DiskFull);
    }
    for name in written.skipped.iter().chain(&beside.skipped) {
        notes += &format!("paceline: {name:?} is not a regular file, so it is not returned\n");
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
    match &mut run_folder {
        Some(folder) if folder.is_transfer => {
            output.add_files(folder.path(), beside, Originals::MayGo, workspace, run)?;
            folder.clear()?;
        }
        Some(folder) => {
            folder.note_returned(&beside)?;
            output.add_files(folder.path(), beside, Originals::Stay, workspace, run)?;
        }
        None => {}
    }
    Ok(notes)
}

/// What the command wrote beside its input, if that is at most `room` bytes.
///
/// Without `transfer`, a job may use this folder for scratch files of any number and size, so too many of them do
/// not fail its item.
fn changes(folder: &mut RunFolder, room: u64, notes: &mut String) -> Result<Listing, Fault> {
    if folder.is_ignored {
        return Ok(Listing::default());
    }
    let cause = match folder.changes() {
        Ok(listing) if listing.bytes() <= room => return Ok(listing),
        Ok(_) if folder.is_transfer => return Err(Fault::TooLarge),
        Err(error) if folder.is_transfer => return Err(error.into()),
        Ok(_) => "it is more than max_output_bytes".into(),
        Err(error) => error.to_string(),
    };
    *notes += &format!(
        "paceline: from this item on, what this slot writes beside the job's files is not returned: {cause}\n"
    );
    folder.is_ignored = true;
    Ok(Listing::default())
}
