//! What the workers have said of each file so far, read back from a job's records.

use std::io;

use paceline_workload::{Error, Host, WHOLE_STREAM, records};
use rustc_hash::FxHashMap;

use crate::{
    history::{Ownership, Versions},
    source::{Block, Gap, Origin, Unreadable},
    tally::{NOTES, SCORES},
    wire::{Note, Score},
};

/// Files are named by number.
pub struct Scores {
    /// `None` for a file whose chunk has not finished.
    scores: Vec<Option<Score>>,
    notes: FxHashMap<u32, Note>,
}

impl Scores {
    pub fn read(files: u64, host: &dyn Host) -> Result<Self, Error> {
        let mut scores = vec![None; files as usize];
        for record in records(host, SCORES, WHOLE_STREAM) {
            let record = record?;
            let mut rest = &record.data[..];
            for number in record.range {
                let (score, after) = postcard::take_from_bytes(rest).map_err(io::Error::other)?;
                scores[number as usize] = Some(score);
                rest = after;
            }
        }
        // Notes are stored with their scores, so reading them second finds those of every score above.
        let mut notes = FxHashMap::default();
        for record in records(host, NOTES, WHOLE_STREAM) {
            let list: Vec<Note> = postcard::from_bytes(&record?.data).map_err(io::Error::other)?;
            notes.extend(list.into_iter().map(|note| (note.file, note)));
        }
        Ok(Self { scores, notes })
    }

    pub fn score(&self, file: u32) -> Option<Score> {
        self.scores[file as usize]
    }

    /// The complexity of the file's blocks, if it has a score.
    pub fn total(&self, file: u32) -> Option<u32> {
        Some(self.score(file)?.ok()?.total)
    }

    /// What was left unread of a file that was read in part.
    pub fn gap(&self, file: u32) -> Option<Gap> {
        self.notes.get(&file)?.gap
    }

    /// Why the file was not read in full, if it was not.
    pub fn fault(&self, file: u32) -> Option<Unreadable> {
        match self.score(file)? {
            Err(reason) => Some(reason),
            Ok(_) => self
                .gap(file)
                .map(|gap| Unreadable::Syntax { line: gap.line }),
        }
    }

    /// Why the file is not the project's own work, at a path of this ownership.
    pub fn origin(&self, file: u32, ownership: Ownership) -> Option<Origin> {
        match ownership {
            Ownership::Own => None,
            Ownership::Foreign(origin) => Some(origin),
            Ownership::ByText => self.notes.get(&file)?.origin,
        }
    }

    /// The file's functions above the job's limit.
    pub fn over_limit(&self, file: u32) -> &[Block] {
        self.notes.get(&file).map_or(&[], |note| &note.over_limit)
    }

    /// How much complexity a change adds. It is `None` if a syntax error came, went or changed, since
    /// the scores then differ by what could be read.
    pub fn growth(&self, Versions { old, new }: Versions) -> Option<i64> {
        let total = |file: Option<u32>| file.map_or(Some(0), |file| self.total(file));
        let unread_bytes = |file| self.gap(file).map(|gap| gap.bytes);
        if let (Some(old), Some(new)) = (old, new)
            && unread_bytes(old) != unread_bytes(new)
        {
            return None;
        }
        Some(i64::from(total(new)?) - i64::from(total(old)?))
    }
}
