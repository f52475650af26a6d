//! What became of returned files, in words.

use std::{fmt::Display, path::Path};

use anyhow::ensure;
use paceline_protocol::Text;

use crate::print;

/// No more than this many files that got another name are listed one by one.
const LISTED_RENAMES: usize = 10;
/// The same, for files that could not be saved.
const LISTED_FAILURES: usize = 10;

/// What became of one file.
pub enum Saved {
    Written,
    /// The same content was there already.
    WasThere,
}

/// Why a file did not get the name that its command gave it.
#[derive(Clone, Copy, PartialEq)]
pub enum Obstacle {
    EarlierItem,
    ExistingFile,
    LinkOutOfFolder,
}

#[derive(Default)]
pub struct Report {
    files: u64,
    were_there: u64,
    renames: Vec<String>,
    unlisted_renames: u64,
    has_kept_existing_file: bool,
    failures: Vec<String>,
    failed_files: u64,
}

impl Report {
    pub fn add(&mut self, saved: Saved) {
        self.files += 1;
        self.were_there += u64::from(matches!(saved, Saved::WasThere));
    }

    pub fn add_rename(&mut self, wanted: &Path, given: &Path, obstacle: Obstacle) {
        self.has_kept_existing_file |= obstacle == Obstacle::ExistingFile;
        if self.renames.len() >= LISTED_RENAMES {
            self.unlisted_renames += 1;
            return;
        }
        let reason = match obstacle {
            Obstacle::EarlierItem => "an earlier item returned the same name",
            Obstacle::ExistingFile => "something else has that name already",
            Obstacle::LinkOutOfFolder => "its folder is a link that leads out of the target folder",
        };
        let wanted = wanted.display();
        let given = given.display();
        self.renames
            .push(format!("{wanted} is saved as {given}: {reason}"));
    }

    pub fn add_failure(&mut self, name: &Text, cause: impl Display) {
        self.failed_files += 1;
        if self.failures.len() < LISTED_FAILURES {
            self.failures.push(format!("not saved: {name}: {cause:#}"));
        }
    }

    /// Fails if any file could not be saved.
    pub fn print(&self, folder: &Path) -> anyhow::Result<()> {
        for failure in &self.failures {
            print::note(failure);
        }
        for rename in &self.renames {
            print::note(rename);
        }
        if self.unlisted_renames > 0 {
            print::note(format_args!(
                "{} more file(s) are saved under other names",
                self.unlisted_renames
            ));
        }
        if self.has_kept_existing_file {
            print::note("no file was replaced; --overwrite replaces them");
        }
        let mut summary = format!(
            "{} returned file(s) are in {}",
            self.files,
            folder.display()
        );
        if self.were_there > 0 {
            summary += &format!("; {} of them were there already", self.were_there);
        }
        if self.files > 0 {
            print::note(summary);
        }
        ensure!(
            self.failed_files == 0,
            "{} returned file(s) could not be saved in {}",
            self.failed_files,
            folder.display()
        );
        Ok(())
    }
}
