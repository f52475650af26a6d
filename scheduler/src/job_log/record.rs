//! How a job's log is stored.

use paceline_protocol::{ChunkId, Printed};
use serde::{Deserialize, Serialize};

/// Each record of this stream is a [`LogRecord`], as JSON, and takes one position.
pub const STREAM: &str = "log";

#[derive(Serialize, Deserialize)]
pub struct LogRecord {
    pub chunk_id: ChunkId,
    pub worker_name: String,
    /// The worker's number for the batch. The scheduler's own lines have none.
    pub batch: Option<u64>,
    pub parts: Vec<Printed>,
}
