//! Single items: what was measured as they ran, and the list of them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::values::{Text, Time, deserialize_count};

/// What was measured of one item, or of several neighbours that were quick or ran as one command.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ItemUsage {
    /// How many items this covers.
    #[serde(deserialize_with = "deserialize_count")]
    pub items: u64,
    /// Their time in all.
    pub seconds: f64,
    /// The most that any of them held.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak_memory_bytes: Option<u64>,
}

/// One item of a command or python job. What is not known is null.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ItemInfo {
    /// Its position in the job, from 0.
    pub index: u64,
    /// Null for a job that runs once, and for a pickled item.
    pub item: Option<Text>,
    pub status: ItemStatus,
    pub exit_code: Option<i32>,
    /// How often it has run. A run that was stopped for lack of memory does not count.
    pub attempts: Option<u32>,
    pub worker_name: Option<String>,
    pub started_at: Option<Time>,
    /// For neighbours that took under 10 ms each, or ran as one command, this is their mean.
    pub seconds: Option<f64>,
    pub peak_memory_bytes: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ItemStatus {
    /// It waits to run, or its job ended first.
    Queued,
    /// It is in a chunk that runs.
    Running,
    Finished,
    /// It has run out of retries.
    Failed,
}

/// An item that has run for far longer than the others of its job.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StuckItem {
    /// Its position in the job, from 0. Of a chunk that runs as one command, this is the first.
    pub index: u64,
    /// Null in lists of jobs, and where the item has no text.
    pub item: Option<Text>,
    pub worker_name: String,
    /// How long it has run.
    pub seconds: f64,
}
