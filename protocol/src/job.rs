//! Jobs: what any of them takes, and what is reported of them.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    ids::{JobId, PipelineId, ScheduleId, UploadId, UserName},
    items::StuckItem,
    resource_request::ResourcesField,
    resources::Resources,
    values::{Count, Time},
};

/// The fields that every job takes, beside those of its task type.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct JobOptions {
    /// `pi` where `points` is given.
    pub task_type: Option<String>,
    /// The same id and body again give the same job, which makes a request safe to repeat.
    pub job_id: Option<JobId>,
    pub name: Option<String>,
    /// How long a chunk should last; 2 by default.
    pub target_chunk_seconds: Option<f64>,
    /// Holds the job until this many able workers are present.
    pub min_workers: Option<Count>,
    pub priority: Option<Priority>,
    /// How often a failed item runs again; 3 by default.
    pub max_retries: Option<Count>,
    /// How long one item of a user's own code may run.
    pub timeout_seconds: Option<f64>,
    /// Fails the job when it could run, but has finished no item for this long. 0 turns that off. The default is
    /// the scheduler's `--stall-timeout-seconds`.
    pub stall_timeout_seconds: Option<f64>,
    /// Jobs that must finish first: ids or, in a pipeline, names.
    pub depends_on: Option<Vec<String>>,
    pub execute_after: Option<Time>,
    /// Labels that a worker must have.
    pub labels: Option<Vec<String>>,
    /// What one running item of a user's own code needs. A list gives alternatives.
    pub resources: Option<ResourcesField>,
    /// The most chunks that run at once, over the whole fleet.
    pub max_running: Option<Count>,
    /// The most items of a user's own code that start in a second, over the whole fleet.
    pub max_starts_per_second: Option<f64>,
    /// A command or python job to start from, with its items, files and `env`. Other fields take the place of its own.
    pub like: Option<JobId>,
    /// The user whose job it is to be. Only the admin may give it.
    pub user: Option<UserName>,
}

impl JobOptions {
    /// The names of these fields, which set them apart from a task type's own.
    pub const FIELDS: &[&str] = &[
        "task_type",
        "job_id",
        "name",
        "target_chunk_seconds",
        "min_workers",
        "priority",
        "max_retries",
        "timeout_seconds",
        "stall_timeout_seconds",
        "depends_on",
        "execute_after",
        "labels",
        "resources",
        "max_running",
        "max_starts_per_second",
        "like",
        "user",
    ];
}

/// 1 to 6, or `very_low`, `low`, `normal`, `high`, `very_high`, `critical`. Replies give the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[schema(value_type = PriorityForm)]
pub struct Priority(u8);

#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected 1 to 6, or a name such as \"high\"")]
enum PriorityForm {
    Level(i64),
    Name(String),
}

impl Priority {
    /// The names of levels 1 to 6, in order.
    pub const NAMES: [&str; 6] = ["very_low", "low", "normal", "high", "very_high", "critical"];
    pub const NORMAL: Self = Self(3);

    pub fn from_level(level: u8) -> Option<Self> {
        (1..=6).contains(&level).then_some(Self(level))
    }

    pub fn level(self) -> u8 {
        self.0
    }
}

impl FromStr for Priority {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        for (level, name) in (1..).zip(Self::NAMES) {
            if name.eq_ignore_ascii_case(text) {
                return Ok(Self(level));
            }
        }
        let level = text.parse().ok();
        let unknown = || {
            format!(
                "{text} is no priority; use 1 to 6 or one of {}",
                Self::NAMES.join(", ")
            )
        };
        level.and_then(Self::from_level).ok_or_else(unknown)
    }
}

impl<'de> Deserialize<'de> for Priority {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match PriorityForm::deserialize(deserializer)? {
            PriorityForm::Level(level) => level.to_string(),
            PriorityForm::Name(name) => name,
        };
        text.parse().map_err(de::Error::custom)
    }
}

/// Where a job is in its life.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Scheduled,
    Deferred,
    Queued,
    Started,
    Paused,
    Finished,
    Failed,
    Canceled,
}

impl Status {
    pub const ALL: [Self; 8] = {
        use Status::*;
        [
            Scheduled, Deferred, Queued, Started, Paused, Finished, Failed, Canceled,
        ]
    };

    pub fn has_ended(self) -> bool {
        matches!(self, Self::Finished | Self::Failed | Self::Canceled)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Scheduled => "scheduled",
            Self::Deferred => "deferred",
            Self::Queued => "queued",
            Self::Started => "started",
            Self::Paused => "paused",
            Self::Finished => "finished",
            Self::Failed => "failed",
            Self::Canceled => "canceled",
        }
    }
}

impl FromStr for Status {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let unknown = || {
            format!(
                "{text:?} is no status; use one of {}",
                Self::ALL.map(Self::name).join(", ")
            )
        };
        Self::ALL
            .into_iter()
            .find(|status| status.name() == text)
            .ok_or_else(unknown)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What a job waits for: `waiting_reason` in a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WaitingFor {
    Time,
    Parent,
    Resume,
    Preparation,
    /// No worker that is present may run it, or too few for `min_workers`.
    Worker,
    SlotCap,
    Slot,
    Retry,
    /// It holds slots, but has finished no item for a long time.
    Progress,
}

/// The reply to `create_job`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JobCreated {
    pub job_id: JobId,
    pub status: Status,
    /// Tells the job from a later one of the same id, as after a restore.
    #[serde(default)]
    pub created_at: Option<Time>,
}

/// The reply to adding items to an open job, and to closing it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ItemCount {
    /// How many items the job has now, which is the `offset` of the next.
    pub items: u64,
    pub open: bool,
}

/// A job, as lists give it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JobSummary {
    pub job_id: JobId,
    pub name: Option<String>,
    pub user: UserName,
    pub task_type: String,
    pub status: Status,
    pub priority: Priority,
    pub percent_complete: f64,
    pub items_done: u64,
    /// Items that ran out of retries.
    pub items_failed: u64,
    /// Null while unknown, as when the job is open.
    pub items_total: Option<u64>,
    /// What it has got lately, or its mean once it has ended.
    pub items_per_second: Option<f64>,
    pub running_chunks: u64,
    pub error: Option<String>,
    /// A sentence, when nothing of the job runs or it has stalled.
    pub waiting_reason: Option<String>,
    pub waiting_for: Option<WaitingFor>,
    /// A sentence, when slots that could run the job are left idle on purpose.
    #[serde(default)]
    pub idle_reason: Option<String>,
    /// Up to five items that have run far longer than the others, oldest first.
    #[serde(default)]
    pub stuck_items: Vec<StuckItem>,
    /// The alternatives of its `resources`, with defaults filled in; empty if it has none.
    #[serde(default)]
    pub resources: Vec<Resources>,
    /// The memory that is set aside for each item, as learnt from their peaks while the job runs.
    #[serde(default)]
    pub learnt_memory_bytes: Option<u64>,
    #[serde(default)]
    pub max_running: Option<u32>,
    #[serde(default)]
    pub max_starts_per_second: Option<f64>,
    /// Null while unknown, as when only a stuck item is left.
    pub eta_seconds: Option<f64>,
    /// Time since `started_at`, without the time between an end and a retry; 0 before the start.
    pub elapsed_seconds: f64,
    pub created_at: Time,
    pub started_at: Option<Time>,
    pub finished_at: Option<Time>,
    pub depends_on: Vec<JobId>,
    pub pipeline_id: Option<PipelineId>,
    pub schedule_id: Option<ScheduleId>,
}

/// A job with its results.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JobStatus {
    #[serde(flatten)]
    pub job: JobSummary,
    /// The task type's own fields, with defaults filled in and secrets left out.
    pub params: Value,
    /// What the items done so far give; null before the first, and once there is a `result`.
    pub partial_result: Value,
    /// Null until the job has finished or failed.
    pub result: Value,
}

/// A file that the scheduler now holds.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Uploaded {
    pub upload_id: UploadId,
    pub bytes: u64,
    pub sha256: String,
}
