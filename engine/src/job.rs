//! A job as the engine's caller gives it, stores it and hears of its end.

use std::sync::Arc;

use paceline_protocol::{Priority, Status};
use paceline_workload::Shape;

use crate::{
    keys::{JobKey, UserKey},
    lease::Lease,
    needs::Needs,
    span::Span,
    time::Micros,
};

/// What is fixed when a job is submitted. Jobs with equal settings share one copy.
#[derive(Clone, Debug, PartialEq)]
pub struct JobSettings {
    pub user: UserKey,
    pub needs: Arc<Needs>,
    pub shape: Shape,
    pub priority: Priority,
    /// How long a chunk should last.
    pub target_seconds: f32,
    pub max_retries: u16,
    /// The job does not start until this many workers can run it.
    pub min_workers: u32,
    /// The job fails when it could run, and has finished no item for this long. With 0 it never does,
    /// and with `None` the engine's settings decide.
    pub stall_timeout_seconds: Option<f32>,
    /// The most chunks that are leased at once.
    pub max_running: Option<u32>,
    /// With this limit, each chunk is one item.
    pub max_starts_per_second: Option<f64>,
}

/// What changes as a job runs. With its spans and leases, this is all that a restart needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub status: Status,
    /// The number of items; `None` until the job is prepared.
    pub total: Option<u64>,
    /// Whether more items may be added. An open job does not finish.
    pub is_open: bool,
    /// No item from here on is leased, returned or counted.
    pub frontier: u64,
    pub done: u64,
    pub failed: u64,
    /// The number of the next chunk.
    pub chunks: u64,
    pub started_at: Option<Micros>,
}

impl Progress {
    /// The progress of a job of which nothing has run.
    pub fn new(total: Option<u64>) -> Self {
        Self {
            status: Status::Queued,
            total,
            is_open: false,
            frontier: 0,
            done: 0,
            failed: 0,
            chunks: 0,
            started_at: None,
        }
    }
}

/// A job that enters the engine: a new one, or one that comes back from the store.
#[derive(Clone, Debug)]
pub struct NewJob {
    pub key: JobKey,
    pub settings: JobSettings,
    pub progress: Progress,
    /// The job does not start before this time; 0 for at once.
    pub execute_after: Micros,
    /// The parents that have not finished, each once. They are in the engine already.
    pub parents: Vec<JobKey>,
    /// The items behind the frontier that wait to be leased again.
    pub spans: Vec<Span>,
    /// Their workers are in the engine already.
    pub leases: Vec<Lease>,
}

impl NewJob {
    pub fn new(key: JobKey, settings: JobSettings, progress: Progress) -> Self {
        Self {
            key,
            settings,
            progress,
            execute_after: 0,
            parents: Vec::new(),
            spans: Vec::new(),
            leases: Vec::new(),
        }
    }
}

/// Why a job ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Finished,
    Failed,
    Canceled,
    /// It reached its stall timeout, with or without a chunk running.
    Stalled {
        was_running: bool,
    },
    ParentFailed(JobKey),
    ParentCanceled(JobKey),
}

impl Ending {
    pub fn status(self) -> Status {
        match self {
            Self::Finished => Status::Finished,
            Self::Failed | Self::Stalled { .. } | Self::ParentFailed(_) => Status::Failed,
            Self::Canceled | Self::ParentCanceled(_) => Status::Canceled,
        }
    }
}
