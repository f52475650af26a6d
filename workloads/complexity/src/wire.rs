//! What passes between the scheduler and a worker.

use std::{cmp::Reverse, ops::Range};

use serde::{Deserialize, Serialize, Serializer};

use crate::source::{Block, Gap, Grammar, Origin, Unreadable};

/// The asset that gives files as a [`Pack`](crate::pack::Pack). Its request is a JSON list of their
/// numbers, in rising order.
pub const CONTENTS: &str = "contents";
/// The same, but the pack may also have files that were not asked for, as the bases of deltas.
pub const CONTENTS_WITH_BASES: &str = "contents_with_bases";
/// The most that the files of one request may hold when unpacked. Any file that is scored fits.
pub const BATCH_BYTES: u64 = 32 << 20;
/// How many of the most complex functions are reported.
pub const WORST_FUNCTIONS: usize = 50;

/// The capability of a worker that lists the functions above [`Params::limit`].
pub const LIMIT_CAPABILITY: &str = "complexity_limit";

/// How the distinct files are shared out among the commits: evenly, and in order.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Shares {
    pub commits: u64,
    pub files: u64,
}

impl Shares {
    /// The numbers of the files that belong to these commits.
    pub fn files_of(self, commits: Range<u64>) -> Range<u64> {
        self.first_file_of(commits.start)..self.first_file_of(commits.end)
    }

    fn first_file_of(self, commit: u64) -> u64 {
        (u128::from(commit) * u128::from(self.files) / u128::from(self.commits.max(1))) as u64
    }
}

/// A chunk's `params`.
#[derive(Serialize, Deserialize)]
pub struct Params {
    pub shares: Shares,
    /// The files of the chunk's first commits, and of at least one.
    pub files: Vec<Wanted>,
    /// Whether the job has the asset [`CONTENTS_WITH_BASES`].
    #[serde(default)]
    pub sends_bases: bool,
    /// The numbers of the files whose functions are listed even if a program wrote them, in rising order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub always_listed: Vec<u32>,
    /// The job's `fail_above`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limit: Option<u32>,
    /// The numbers of the files whose functions above the limit are wanted, in rising order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub checked: Vec<u32>,
}

/// A file to score. In JSON it is an array of its fields, since a chunk may have thousands.
#[derive(Deserialize)]
pub struct Wanted {
    /// Git's id for its content.
    pub blob: String,
    pub grammar: Grammar,
    pub bytes: u64,
    /// Whether its most complex functions are wanted by name, because the newest commit has it.
    pub is_at_tip: bool,
}

impl Serialize for Wanted {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        (&self.blob, self.grammar, self.bytes, self.is_at_tip).serialize(to)
    }
}

/// A function, and the number of the file that it is in. In JSON it is a pair.
#[derive(Deserialize)]
pub struct Function {
    pub file: u32,
    pub block: Block,
}

impl Serialize for Function {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        (self.file, &self.block).serialize(to)
    }
}

/// A chunk's `result`.
#[derive(Default, Serialize, Deserialize)]
pub struct Piece {
    /// One for each file of the finished commits.
    pub scores: Vec<Score>,
    /// The most complex functions of the files that are at the tip.
    pub worst: Vec<Function>,
    /// For the files that need one, in order. A worker with the older parsers sends none.
    #[serde(default)]
    pub notes: Option<Vec<Note>>,
}

/// What there is to say of a file beside its score. It is stored in binary, so its fields never change.
#[derive(Serialize, Deserialize)]
pub struct Note {
    /// The file's number.
    pub file: u32,
    pub gap: Option<Gap>,
    pub origin: Option<Origin>,
    /// Its functions above [`Params::limit`], if it is one of the files that are checked.
    pub over_limit: Vec<Block>,
}

/// A file's score, or why it has none.
pub type Score = Result<Sums, Unreadable>;

/// What a file's blocks add up to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sums {
    /// The complexity of all its blocks, Python's classes among them.
    pub total: u32,
    /// The number of functions.
    pub functions: u32,
    /// The complexity of its functions alone.
    pub function_total: u32,
    /// The complexity of its most complex function.
    pub highest: u32,
}

impl Sums {
    pub fn of(blocks: &[Block]) -> Self {
        let mut sums = Self::default();
        for block in blocks.iter().filter(|block| !block.is_nested) {
            sums.total += block.complexity;
            if !block.is_class {
                sums.functions += 1;
                sums.function_total += block.complexity;
                sums.highest = sums.highest.max(block.complexity);
            }
        }
        sums
    }
}

/// Keeps the most complex functions, worst first. The order is total, so the outcome does not
/// depend on how the files were chunked.
pub fn keep_worst(functions: &mut Vec<Function>) {
    fn order(Function { file, block }: &Function) -> impl Ord {
        (Reverse(block.complexity), file, block.line, &block.name)
    }
    functions.sort_by(|a, b| order(a).cmp(&order(b)));
    functions.truncate(WORST_FUNCTIONS);
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn files_and_functions_are_arrays_in_json() {
        let file = json!(["ab12", "Rust", 300, true]);
        assert_eq!(json!(from_value::<Wanted>(file.clone()).unwrap()), file);
        let function = json!([7, {"name": "f", "line": 1, "complexity": 2, "is_class": false}]);
        assert_eq!(
            json!(from_value::<Function>(function.clone()).unwrap()),
            function
        );
    }
}
