//! What the scheduler keeps of a complexity job's pieces.

use std::collections::BTreeSet;

use paceline_workload::Done;
use serde::{Deserialize, Serialize};

use crate::wire::{Function, Note, Piece, keep_worst};

/// The stream of records that holds each file's score, at the file's number.
pub const SCORES: &str = "scores";
/// The stream of records that holds a list of [`Note`]s for a range of files.
pub const NOTES: &str = "notes";
const MAX_COUNTED_WORKERS: usize = 10_000;

/// The counts so far. The scores themselves are too many, and go in [`SCORES`].
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub commits: u64,
    /// The files that have been scored, or found unreadable.
    pub files: u64,
    /// The files that were not read in full.
    pub unreadable_files: u64,
    /// The files that were read by today's parsers. Those of older workers read fewer functions.
    #[serde(default)]
    pub files_by_current_workers: u64,
    /// The workers that have finished a chunk.
    pub workers: BTreeSet<u64>,
    /// The most complex functions at the tip, worst first.
    pub worst: Vec<Function>,
}

impl Tally {
    /// Counts a piece whose files are numbered from `first_file`.
    pub fn add(&mut self, done: &Done, first_file: u64, piece: Piece) {
        self.commits += done.items.end - done.items.start;
        self.files += piece.scores.len() as u64;
        self.unreadable_files += unreadable_count(&piece, first_file);
        if piece.notes.is_some() {
            self.files_by_current_workers += piece.scores.len() as u64;
        }
        if self.workers.len() < MAX_COUNTED_WORKERS {
            self.workers.insert(done.worker);
        }
        self.worst.extend(piece.worst);
        keep_worst(&mut self.worst);
    }
}

/// The files that have no score, and those that have one for only a part.
fn unreadable_count(piece: &Piece, first_file: u64) -> u64 {
    let unscored = piece.scores.iter().filter(|score| score.is_err());
    let is_partly_scored = |note: &&Note| {
        let index = u64::from(note.file) - first_file;
        note.gap.is_some() && piece.scores[index as usize].is_ok()
    };
    let partly_scored = piece.notes.iter().flatten().filter(is_partly_scored);
    (unscored.count() + partly_scored.count()) as u64
}
