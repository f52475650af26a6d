//! What passes between the scheduler and a worker.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::source::{Block, Grammar, Unreadable};

/// The asset that gives files as a [`Pack`](crate::pack::Pack). It is asked with a rising JSON list of their numbers.
pub const CONTENTS: &str = "contents";
/// The most that the files of one request may hold when unpacked. Any file that is scored fits.
pub const BATCH_BYTES: u64 = 32 << 20;
/// How many of the most complex functions are reported.
pub const WORST_FUNCTIONS: usize = 50;

/// How the distinct files are shared out among the commits: evenly, and in order.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Shares {
    pub commits: u64,
    pub files: u64,
}

impl Shares {
    pub fn files_of(self, commits: Range<u64>) -> Range<u64> {
        let first = |commit| {
            (u128::from(commit) * u128::from(self.files) / u128::from(self.commits.max(1))) as u64
        };
        first(commits.start)..first(commits.end)
    }
}

#[derive(Serialize, Deserialize)]
pub struct Params {
    pub shares: Shares,
    /// The files of the chunk's first commits, and of at least one.
    pub files: Vec<Wanted>,
}

/// A blob's id, its grammar, its size, and whether its functions are wanted by name.
#[derive(Serialize, Deserialize)]
pub struct Wanted(pub String, pub Grammar, pub u64, pub bool);

#[derive(Default, Serialize, Deserialize)]
pub struct Piece {
    /// One for each file of the finished commits.
    pub scores: Vec<Score>,
    /// The most complex functions of those that are at the tip, each with its file's number.
    pub worst: Vec<(u32, Block)>,
}

pub type Score = Result<Sums, Unreadable>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sums {
    /// Of all its blocks, Python's classes among them.
    pub total: u32,
    pub functions: u32,
    pub function_total: u32,
    pub highest: u32,
}

impl Sums {
    pub fn of(blocks: &[Block]) -> Self {
        let functions = || {
            blocks
                .iter()
                .filter(|block| !block.is_class)
                .map(|block| block.complexity)
        };
        Self {
            total: blocks.iter().map(|block| block.complexity).sum(),
            functions: functions().count() as u32,
            function_total: functions().sum(),
            highest: functions().max().unwrap_or(0),
        }
    }
}

/// Keeps the worst. The order is total, so the outcome does not depend on how the files were chunked.
pub fn keep_worst(functions: &mut Vec<(u32, Block)>) {
    functions.sort_by(|(a_file, a), (b_file, b)| {
        (b.complexity, a_file, a.line, &a.name).cmp(&(a.complexity, b_file, b.line, &b.name))
    });
    functions.truncate(WORST_FUNCTIONS);
}
