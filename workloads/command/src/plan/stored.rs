//! What the scheduler stores of a command job. Released data holds these types as JSON.

use paceline_protocol::JobId;
use paceline_usercode::{chunking::Chunking, files::StoredFiles, outcomes::Outcomes};
use serde::{Deserialize, Serialize};

use super::source::Source;
use crate::{notes::Notes, wire::Recipe};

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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) reuse: Option<Reuse>,
    /// What its user must be told of the command and of the list of items.
    #[serde(default, skip_serializing_if = "Notes::is_empty")]
    pub(super) warnings: Notes,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Reuse {
    /// The job whose results are taken over.
    pub job: JobId,
    /// This job's item count, if its draft knew that. It is prepared all the same.
    pub items: Option<u64>,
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
    pub(super) not_returned: Notes,
    /// What its user must be told of how the items ran.
    #[serde(default)]
    pub(super) warnings: Notes,
    /// How many of the finished items were taken over from another job.
    #[serde(default)]
    pub(super) reused: u64,
    /// How many records a `parallel` job has in its stream of endings.
    #[serde(default)]
    pub(super) endings: u64,
}
