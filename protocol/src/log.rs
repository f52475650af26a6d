//! A job's log: what its items print, while they run.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{ids::ChunkId, values::Text};

/// What a chunk has printed lately.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PrintedBatch {
    /// Counts a chunk's batches from 0, so that one which is sent again is shown once.
    pub number: u64,
    pub parts: Vec<Printed>,
}

/// A piece of what one item has printed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Printed {
    /// The item's position in its job. Of a command that takes several items it is the first. It is null if unknown.
    pub index: Option<u64>,
    pub stream: LogStream,
    /// How much this run of the item had printed to the stream before.
    #[serde(default)]
    pub offset: u64,
    pub text: Text,
    /// How many bytes after `text` came too fast for the log.
    #[serde(default)]
    pub skipped_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LogStream {
    Stdout,
    /// A function's standard output is here too.
    Stderr,
    /// The scheduler's own line on why a run has failed.
    Failure,
}

/// One line of a job's log, with `format=jsonl`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct LogEntry {
    pub chunk_id: ChunkId,
    pub worker_name: String,
    #[serde(flatten)]
    pub printed: Printed,
}
