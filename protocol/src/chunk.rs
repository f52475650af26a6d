//! Chunks: how a worker gets one, keeps it and gives it back.

use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};
use utoipa::ToSchema;

use crate::{ChunkId, Count, JobId, PipelineId, Resources, Time, UserName, WorkerId};

/// The most that is kept of one chunk's `log`, and of each text in its `error`.
pub const MAX_LOG_BYTES: usize = 64 << 10;

/// The largest body of a request. Anything larger travels as an upload.
pub const MAX_BODY_BYTES: usize = 32 << 20;

/// Items `start..end` of a job, leased to one slot.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Chunk {
    pub chunk_id: ChunkId,
    pub job_id: JobId,
    pub task_type: String,
    pub start: u64,
    pub end: u64,
    /// When this passes, submit the items that are done, but at least one.
    pub time_limit_seconds: f64,
    /// All that the task type needs to run these items.
    #[schema(value_type = Object)]
    pub params: Box<RawValue>,
    /// On a chunk of a walk: another worker can be asked, if this one's mount is empty or hung.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub could_try_elsewhere: bool,
    /// Given to users' own code only.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub context: Option<ChunkContext>,
}

/// What users' own code may know of its job.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChunkContext {
    pub user: UserName,
    pub job_name: Option<String>,
    pub pipeline_id: Option<PipelineId>,
    /// 1 on the first try of these items, and one more after each failure.
    pub attempt: u32,
    pub timeout_seconds: Option<f64>,
    /// Whether `/api/chunks/{chunk_id}/upstream` has anything to give.
    pub has_parents: bool,
    /// Reaches the user's XCom values, and nothing else, while the job has not ended.
    pub xcom_token: String,
    /// The alternative of the job's `resources` that this chunk runs with, if the job has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resources: Option<Resources>,
    /// The chunk's own devices, from the worker's `gpus`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gpus: Vec<String>,
    /// Whether the scheduler takes `printed` events.
    #[serde(default)]
    pub wants_log: bool,
}

/// One parent of a job, as its dependant sees it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Upstream {
    pub job_id: JobId,
    pub name: Option<String>,
    pub task_type: String,
    pub result: Value,
}

/// The body of `submit_chunk`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SubmitChunk {
    pub worker_id: WorkerId,
    pub chunk_id: ChunkId,
    /// Items finished, from `start`. The rest go back to the job.
    #[serde(default)]
    pub done: Count,
    /// Time spent on the items, without the time spent fetching what they need.
    #[serde(default)]
    pub seconds: f64,
    /// What the `done` items gave. It must be there unless `done` is 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub result: Option<Box<RawValue>>,
    /// Why the item after the `done` ones failed. A plain string stands for its `message`.
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "error_or_message"
    )]
    pub error: Option<ChunkError>,
    /// The standard error of the `done` items.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log: Option<String>,
    /// Asks for another chunk in the reply.
    #[serde(default)]
    pub next: bool,
}

/// Why a chunk stopped short.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct ChunkError {
    pub message: String,
    pub blame: Blame,
    /// Whether the item lacked something that a worker should have, such as a program, a library or disk
    /// space. It then spends no attempt, unless it fails on every worker.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub suspects_worker: bool,
    /// Whether the failure spends an attempt, whatever its signs. No other worker is asked whose fault it is.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub always_counts: bool,
    /// For a chunk that runs as a whole: the worker has found that the item after the `done` ones is the
    /// one that fails. Without this, the rest of such a chunk is split in two to find it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_exact: bool,
    /// Whether every item of the job would fail so on this worker, as when the job's libraries cannot be
    /// installed. If the item runs out of retries with this error, the job fails even if it keeps going.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub affects_all_items: bool,
    /// Set if the worker stopped the item for lack of memory, which spends no attempt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory_shortage: Option<MemoryShortage>,
    pub exit_code: Option<i32>,
    pub signal: Option<i32>,
    pub stderr: Option<String>,
    /// The start and the end of what the item printed before it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stdout: Option<String>,
    /// More, in a form that the task type defines. At most 256 KiB of it is kept.
    #[serde(skip_serializing_if = "Value::is_null")]
    pub detail: Value,
}

/// Why a worker stopped an item to free its memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct MemoryShortage {
    /// The most that the item held before it was stopped.
    pub peak_bytes: u64,
    /// Whether it would be too large for the worker even with nothing beside it.
    pub is_too_large: bool,
}

/// Whose fault a failure is, which decides what happens next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Blame {
    /// The item's: it is tried again while it has retries left.
    #[default]
    Item,
    /// The worker's, which cannot run this job and is passed over for it. No attempt is spent.
    Worker,
}

impl ChunkError {
    pub fn item(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            ..Self::default()
        }
    }

    pub fn worker(message: impl Into<String>) -> Self {
        Self {
            blame: Blame::Worker,
            ..Self::item(message)
        }
    }

    /// A failure that is the worker's fault if another worker can run the item.
    pub fn suspecting_worker(message: impl Into<String>) -> Self {
        Self {
            suspects_worker: true,
            ..Self::item(message)
        }
    }
}

fn error_or_message<'de, D: serde::Deserializer<'de>>(
    from: D,
) -> Result<Option<ChunkError>, D::Error> {
    match Value::deserialize(from)? {
        Value::String(message) => Ok(Some(ChunkError::item(message))),
        other => serde_json::from_value(other).map_err(serde::de::Error::custom),
    }
}

/// The reply to `submit_chunk`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Submitted {
    pub status: SubmitStatus,
    pub next: Option<Chunk>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SubmitStatus {
    Accepted,
    /// This worker has submitted this chunk before.
    Duplicate,
    /// This worker does not hold this chunk.
    Stale,
}

/// The body of `heartbeat`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Heartbeat {
    pub worker_id: WorkerId,
    /// The chunks that the worker holds. Only their leases are renewed.
    #[serde(default)]
    pub chunk_ids: Vec<ChunkId>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct HeartbeatReply {
    /// Chunks to drop.
    pub cancel: Vec<ChunkId>,
    /// Chunks to submit as if their time limit had passed, because other slots are idle. This is optional.
    #[serde(default)]
    pub recall: Vec<ChunkId>,
    /// The worker gets no more chunks, and should leave when it holds none.
    #[serde(default)]
    pub drain: bool,
}

/// One lease in a job's history.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChunkInfo {
    pub chunk_id: ChunkId,
    /// Counts from 0 within the job. `?cursor=N` lists from chunk N on.
    pub number: u64,
    pub worker_id: WorkerId,
    pub worker_name: String,
    pub slot: u32,
    pub start: u64,
    pub end: u64,
    pub done: u64,
    /// As the worker measured them; null unless it submitted.
    pub seconds: Option<f64>,
    pub outcome: Outcome,
    pub attempt: u32,
    /// Whether it repeats a chunk that was overdue.
    pub speculative: bool,
    /// The rule that decided its size; null if it was leased before rules were recorded.
    #[serde(default)]
    pub size_rule: Option<SizeRule>,
    /// Whether it was fetched ahead and has not started. Its `slot` then means nothing.
    #[serde(default)]
    pub reserved: bool,
    pub started_at: Time,
    pub finished_at: Option<Time>,
    pub error: Option<ChunkError>,
    pub log: Option<String>,
}

/// The rule that decided how many items a chunk got. Later releases may add rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SizeRule {
    /// The worker's speed on the job was unknown, so the chunk is small.
    First,
    /// The chunk lasts the job's `target_chunk_seconds`.
    Target,
    /// The chunk is longer than the target, so that starting it is a small part of its time.
    FixedCost,
    /// The chunk is longer than the target, to learn how long starting one takes.
    Probe,
    /// The chunk is as much larger than the worker's earlier ones as is safe.
    Growth,
    /// The job is near its end, and the chunk is short so that all slots end together. Or the worker is about to leave.
    Taper,
    /// The chunk cannot be stopped midway, so it takes only a small part of its slot's share of the job.
    Share,
    /// The item before these was slow, and they may be too.
    AfterSlowItem,
    /// Larger chunks of the job have run out of memory.
    Memory,
    /// The job allows no larger chunk.
    Maximum,
    /// The job discovers its items, and those that are known are spread over all slots.
    Spread,
    /// No more items were left in one piece.
    Leftover,
    /// Workers died while they held these items, so they go out in small parts.
    Suspect,
    /// The chunk has the items of an overdue one.
    Repeat,
    /// Stands for a rule that is newer than this program.
    #[serde(other)]
    Other,
}

/// What became of a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Running,
    Finished,
    /// Handed back, with `done` items finished.
    Partial,
    Failed,
    /// The worker cannot run this job.
    Declined,
    /// The lease ran out.
    Lost,
    /// Another lease of the same items answered first.
    Superseded,
    /// The job ended, or the worker left.
    Canceled,
}

impl Outcome {
    pub const ENDED: [Self; 7] = {
        use Outcome::*;
        [
            Finished, Partial, Failed, Declined, Lost, Superseded, Canceled,
        ]
    };
}
