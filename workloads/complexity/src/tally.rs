//! What the scheduler keeps of a complexity job's pieces.

use std::collections::BTreeSet;

use paceline_workload::Done;
use serde::{Deserialize, Serialize};

use crate::wire::{Function, Piece, keep_worst};

/// The stream of records that holds each file's score, at the file's number.
pub const SCORES: &str = "scores";
const MAX_COUNTED_WORKERS: usize = 10_000;

/// The counts so far. The scores themselves are too many, and go in [`SCORES`].
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub commits: u64,
    /// The files that have been scored, or found unreadable.
    pub files: u64,
    pub unreadable_files: u64,
    /// The workers that have finished a chunk.
    pub workers: BTreeSet<u64>,
    /// The most complex functions at the tip, worst first.
    pub worst: Vec<Function>,
}

impl Tally {
    pub fn add(&mut self, done: &Done, piece: Piece) {
        self.commits += done.items.end - done.items.start;
        self.files += piece.scores.len() as u64;
        self.unreadable_files += piece.scores.iter().filter(|score| score.is_err()).count() as u64;
        if self.workers.len() < MAX_COUNTED_WORKERS {
            self.workers.insert(done.worker);
        }
        self.worst.extend(piece.worst);
        keep_worst(&mut self.worst);
    }
}
