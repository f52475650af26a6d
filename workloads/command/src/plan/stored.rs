//! What the scheduler stores of a command job. Released data holds these types as JSON.

use paceline_usercode::{chunking::Chunking, files::StoredFiles, outcomes::Outcomes};
use serde::{Deserialize, Serialize};

use super::source::Source;
use crate::{not_returned::NotReturned, wire::Recipe};

/// A command job's checked fields.
#[derive(Serialize, Deserialize)]
pub struct CommandPlan {
    pub(super) recipe: Recipe,
    pub(super) source: Source,
    pub(super) files: Option<StoredFiles>,
    #[serde(default)]
    pub(super) transfer: bool,
    #[serde(flatten)]
    pub(super) chunking: Chunking,
}

/// What a command job's items have come to so far.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    #[serde(flatten)]
    pub(super) outcomes: Outcomes,
    /// The length of the finished items' standard output.
    pub(super) output_bytes: u64,
    /// How many files the finished items have returned.
    pub(super) returned_files: u64,
    /// The size of those files. It leaves out those from before format 5.
    #[serde(default)]
    pub(super) returned_bytes: u64,
    /// How many of those files were written beside the job's files.
    #[serde(default)]
    pub(super) new_files: u64,
    #[serde(default)]
    pub(super) not_returned: NotReturned,
}
