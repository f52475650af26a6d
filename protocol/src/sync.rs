//! `sync_worker`: one request that carries a worker's results, heartbeat and capacity, and whose
//! reply carries its new chunks.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::{
    chunk::{Chunk, ChunkError},
    ids::{ChunkId, WorkerId},
    items::ItemUsage,
    log::PrintedBatch,
    resources::Resources,
    values::deserialize_count,
};

/// The body of `sync_worker`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SyncWorker {
    pub worker_id: WorkerId,
    /// Raise this after any request that failed or was dropped. A request with an older number
    /// than the scheduler has seen gets no chunks.
    #[serde(default, deserialize_with = "deserialize_count")]
    pub sync_number: u64,
    /// Asks again for the chunks that are leased to the worker and missing from `held`. Set it
    /// after raising `sync_number`, and send nothing else until the reply has come.
    #[serde(default)]
    pub resend: bool,
    /// The most that may run at once. The scheduler leases chunks until they fill it.
    pub capacity: Resources,
    /// Every chunk that the worker holds, or reports on here. Only their leases are renewed.
    #[serde(default)]
    pub held: Vec<ChunkId>,
    /// What has happened since the last reply, oldest first. Sending an event again is safe.
    #[serde(default)]
    pub events: Vec<ChunkEvent>,
    /// Asks for chunks ahead: one entry for each slot that should get one, with the seconds until
    /// that slot will be free.
    #[serde(default)]
    pub free_in_seconds: Vec<f64>,
    /// How long a request to the scheduler takes, as the worker has measured it.
    #[serde(default)]
    pub round_trip_seconds: f64,
    /// In how long the worker will hand back its chunks and leave. It gets no item that would last longer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seconds_left: Option<f64>,
    /// The memory of the running chunks, unless all of them hold too little to matter.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub memory_peaks: Vec<MemoryPeak>,
}

/// The most memory that a running chunk has held so far.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MemoryPeak {
    pub chunk_id: ChunkId,
    #[serde(deserialize_with = "deserialize_count")]
    pub bytes: u64,
}

/// Something that happened to a chunk on its worker.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChunkEvent {
    pub chunk_id: ChunkId,
    /// How long before the request was sent.
    #[serde(default)]
    pub seconds_ago: f64,
    pub change: ChunkChange,
}

/// How a chunk changed.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ChunkChange {
    /// A reserved chunk began to run.
    Started,
    /// Its items have printed this. Send it only for a chunk whose context has `wants_log`.
    Printed(PrintedBatch),
    /// These items are finished, and the next one is still running. The chunk keeps only that
    /// one, and the rest go back to the job.
    Narrowed(ChunkReport),
    /// The chunk is over. The items that are not finished go back to the job.
    Ended(ChunkReport),
}

/// The finished items of a chunk. The fields mean what they do in `submit_chunk`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct ChunkReport {
    /// The chunk's first item that has not been reported before.
    #[serde(deserialize_with = "deserialize_count")]
    pub start: u64,
    #[serde(default, deserialize_with = "deserialize_count")]
    pub done: u64,
    #[serde(default)]
    pub seconds: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub result: Option<Box<RawValue>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<ChunkError>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log: Option<String>,
    /// What was measured of the `done` items in their order, and then of the item that failed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub usage: Vec<ItemUsage>,
    /// The most memory that the chunk held, without files that it had mapped. Its job learns from this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak_memory_bytes: Option<u64>,
    /// Whether `seconds` may include set-up that the next chunks will not have, such as loading a model.
    /// The worker's speed is not learnt from such a report.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_warm_up: bool,
}

/// The reply to `sync_worker`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct WorkerSynced {
    /// New chunks, to start in this order as capacity comes free.
    pub chunks: Vec<Assignment>,
    /// Chunks whose reports changed nothing: they had been counted, or their lease was gone.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stale: Vec<ChunkId>,
    /// Chunks to drop.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cancel: Vec<ChunkId>,
    /// Chunks to stop at once, even within an item, and to report on. Their job is ending.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stop: Vec<ChunkId>,
    /// Chunks to end as if their time limit had passed, because other slots are idle.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub recall: Vec<ChunkId>,
    /// Reserved chunks to end with no items done, unless they have started or are about to.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub take_back: Vec<ChunkId>,
    /// Lines for the worker's log, such as why it is kept from a job.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<String>,
    /// The worker gets no more chunks, and should leave when it holds none.
    pub drain: bool,
    /// How far apart the worker should space its requests, as long as that leaves no slot idle.
    /// This grows with the fleet.
    pub request_interval_seconds: f64,
}

/// A new chunk, and what its lease holds.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Assignment {
    pub chunk: Chunk,
    /// What it takes of the worker's capacity while it runs.
    pub weight: Resources,
    /// Whether it was fetched ahead. The worker then says when it has started.
    pub reserved: bool,
    /// How long it should run; null while the worker's speed on the job is unknown.
    pub expected_seconds: Option<f64>,
}
