//! How much of the source was not read.

use paceline_workload::{Error, Host};
use serde::Serialize;

use super::tip::Tip;
use crate::{
    history::Pinned,
    measured::{Measured, UnreadableFile},
    tally::Tally,
};

const LISTED_UNREADABLE: usize = 1000;

#[derive(Serialize)]
pub struct Unread {
    /// In the files of the newest commit.
    pub tip: Share,
    /// In all the distinct versions of files.
    pub history: Share,
    /// The first files that were not read in full. Those at the tip come first.
    #[serde(skip)]
    pub listed: Vec<UnreadableFile>,
}

#[derive(Default, Serialize)]
pub struct Share {
    /// How many files were not read in full.
    pub files: u64,
    /// How many of those have scores for their other functions.
    pub partly_read_files: u64,
    pub unread_bytes: u64,
    /// The size of all the source. It is not known in a job that an older scheduler prepared.
    pub source_bytes: Option<u64>,
}

impl Unread {
    pub fn read(
        pinned: &Pinned,
        tally: &Tally,
        measured: &Measured,
        tip: &Tip,
        host: &dyn Host,
    ) -> Result<Self, Error> {
        let details = pinned.details.as_ref();
        let mut at_tip = Share::of(details.map(|it| it.tip_source_bytes));
        let mut in_history = Share::of(details.map(|it| it.source_bytes));
        let mut listed = Vec::new();
        let mut older = Vec::new();
        // Most jobs have no such file, and are spared reading all the files.
        let files = if tally.unreadable_files > 0 {
            measured.unreadable(host)?
        } else {
            Vec::new()
        };
        for file in files {
            let is_partly_read = measured.scores.gap(file.number).is_some();
            let copies = tip.copies.get(&file.number).copied().unwrap_or(0);
            at_tip.add(&file, is_partly_read, copies);
            in_history.add(&file, is_partly_read, 1);
            let list = if copies > 0 { &mut listed } else { &mut older };
            if list.len() < LISTED_UNREADABLE {
                list.push(file);
            }
        }
        listed.extend(older);
        listed.truncate(LISTED_UNREADABLE);
        Ok(Self {
            tip: at_tip,
            history: in_history,
            listed,
        })
    }
}

impl Share {
    fn of(source_bytes: Option<u64>) -> Self {
        Self {
            source_bytes,
            ..Self::default()
        }
    }

    fn add(&mut self, file: &UnreadableFile, is_partly_read: bool, copies: u64) {
        self.files += copies;
        self.unread_bytes += copies * file.unread_bytes;
        if is_partly_read {
            self.partly_read_files += copies;
        }
    }
}
