//! What a job keeps of a history. Records are binary, so the order of these fields never changes.

use serde::{Deserialize, Serialize};

use crate::source::{Grammar, Origin};

/// The stream of [`Commit`]s.
pub const COMMITS: &str = "commits";
/// The stream of [`File`]s, by number.
pub const FILES: &str = "files";
/// The stream that has each file's number, in the order in which the files first appear.
pub const NUMBERS: &str = "numbers";
/// The stream of [`TipFile`]s.
pub const TIP: &str = "tip";
/// The stream that has the [`Ownership`] of each [`TipFile`].
pub const TIP_OWNERSHIP: &str = "tip_ownership";
/// The stream of the [`Change`]s in all commits but merges, oldest first.
pub const CHANGES: &str = "changes";
/// The stream of [`Compared`] paths, in a job with `fail_above`.
pub const COMPARED: &str = "compared";
/// The stream that has, for each file by number, the number of any file that git stores it as a delta against.
pub const DELTA_BASES: &str = "delta_bases";
/// The stream that has the [`Role`] of each file, by number. It is empty if no file has one.
pub const ROLES: &str = "roles";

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
    /// Whether the newest commit has it, at a path that is not left out of the tables.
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
    /// The commits, merges aside, that touch this file, under this name or an earlier one.
    pub changes: u32,
}

/// Whether a path is the project's own work, which alone goes into the tables.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Ownership {
    /// The job or the repository says that it is.
    Own,
    Foreign(Origin),
    /// It is, unless its text shows that a program wrote it.
    ByText,
}

/// What one commit does to one file.
#[derive(Serialize, Deserialize)]
pub struct Change {
    /// The commit's number.
    pub commit: u32,
    pub versions: Versions,
    pub ownership: Ownership,
}

/// A file that differs between the tip and the commit that `fail_above` compares it with.
#[derive(Serialize, Deserialize)]
pub struct Compared {
    /// Its path at the tip, or its last path if it was deleted.
    pub path: String,
    pub versions: Versions,
    pub ownership: Ownership,
}

/// A file before and after, by number. It is `None` where the file does not exist, or is not measured.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Versions {
    pub old: Option<u32>,
    pub new: Option<u32>,
}

/// What a worker must do with a file beside scoring it.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Role {
    /// List its functions even if its text shows that a program wrote it.
    pub is_always_listed: bool,
    /// Give its functions that are above `fail_above`.
    pub is_checked: bool,
}

/// The history that a job measures, fixed when the job is prepared. Later commits do not change it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pinned {
    /// The id of the newest commit.
    pub tip: String,
    /// How many commits are measured.
    pub commits: u64,
    pub files: u64,
    pub is_shallow: bool,
    /// The folder of git's objects, relative to the repository's folder.
    pub objects: String,
    /// `None` in a job that an older scheduler prepared, which has only the first four streams.
    #[serde(default)]
    pub details: Option<Details>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Details {
    /// How many commits come first in [`COMMITS`] only so that others can be compared with them.
    pub base_commits: u32,
    /// The id of the commit that `fail_above` compares the tip with. `None` stands for no files at all.
    pub compared_with: Option<String>,
    /// The time that `since` came to, in seconds since 1970.
    pub since: Option<i64>,
    /// The size of all the distinct files.
    pub source_bytes: u64,
    /// The size of the files at the tip.
    pub tip_source_bytes: u64,
    /// Whether there is a stream of [`ROLES`].
    pub has_roles: bool,
}
