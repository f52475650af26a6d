//! What a job keeps of a history. Records are binary, so the order of these fields never changes.

use serde::{Deserialize, Serialize};

use crate::source::Grammar;

/// The stream of [`Commit`]s.
pub const COMMITS: &str = "commits";
/// The stream of [`File`]s, by number.
pub const FILES: &str = "files";
/// The stream that has each file's number, in the order in which the files first appear.
pub const NUMBERS: &str = "numbers";
/// The stream of [`TipFile`]s.
pub const TIP: &str = "tip";

/// Commits are numbered from the oldest, and parents come before their children.
#[derive(Serialize, Deserialize)]
pub struct Commit {
    pub id: String,
    /// When it was committed, in seconds since 1970.
    pub time: i64,
    pub author: String,
    pub subject: String,
    pub base: Base,
    pub is_merge: bool,
    /// The files that it has and its base has not, as places in [`NUMBERS`].
    pub added: Vec<u32>,
    /// The files that its base has and it has not, in the same form.
    pub removed: Vec<u32>,
}

/// What a commit is stored as a difference from.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Base {
    FirstParent(u32),
    /// It has no parent.
    Nothing,
    /// Its parent is past `max_commits` or a shallow clone's edge. All its files are listed as
    /// added, but they do not count as its change.
    Unknown,
}

/// One distinct content, in one language.
#[derive(Serialize, Deserialize)]
pub struct File {
    /// Git's id for the content.
    pub blob: String,
    pub grammar: Grammar,
    pub bytes: u64,
    pub is_at_tip: bool,
    /// Where it first appears.
    pub path: String,
    /// The number of the commit in which it first appears.
    pub commit: u32,
}

/// A path in the newest commit.
#[derive(Serialize, Deserialize)]
pub struct TipFile {
    pub path: String,
    /// The number of its [`File`].
    pub file: u32,
    /// The commits, merges aside, that touch this path.
    pub changes: u32,
}

/// The history that a job measures, fixed when the job is prepared. Later commits do not change it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pinned {
    /// The id of the newest commit.
    pub tip: String,
    pub commits: u64,
    pub files: u64,
    pub is_shallow: bool,
    /// The folder of git's objects, relative to the repository's folder.
    pub objects: String,
}
