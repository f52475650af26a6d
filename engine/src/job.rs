//! A job as the engine holds it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use paceline_protocol::{Priority, Status};
use paceline_workload::Shape;
use rustc_hash::FxHashMap;

use crate::{
    JobKey, Lease, Micros, Needs, Span, UserKey, WorkerKey, failures::Standing, items::Returned,
    leases::Held, pace::Pace, sizing::Crew,
};

/// What is fixed when a job is submitted.
#[derive(Clone, Debug)]
pub struct Rules {
    pub user: UserKey,
    pub needs: Arc<Needs>,
    pub shape: Shape,
    pub priority: Priority,
    pub target_seconds: f32,
    pub max_retries: u16,
    pub min_workers: u32,
    /// 0 for at once.
    pub execute_after: Micros,
}

/// What changes as a job runs. With its spans and leases, this is all that a restart needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub status: Status,
    /// `None` until the job is prepared.
    pub total: Option<u64>,
    /// No item from here on is leased, returned or counted.
    pub frontier: u64,
    pub done: u64,
    pub failed: u64,
    /// The number of the next chunk.
    pub chunks: u64,
    pub started_at: Option<Micros>,
}

impl Progress {
    pub fn new(total: Option<u64>) -> Self {
        Self {
            status: Status::Queued,
            total,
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
    pub rules: Rules,
    pub progress: Progress,
    /// The parents that have not finished, each once. They are in the engine already.
    pub parents: Vec<JobKey>,
    pub spans: Vec<Span>,
    /// Their workers are in the engine already.
    pub leases: Vec<Lease>,
}

impl NewJob {
    pub fn new(key: JobKey, rules: Rules, progress: Progress) -> Self {
        Self {
            key,
            rules,
            progress,
            parents: vec![],
            spans: vec![],
            leases: vec![],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Scheduled,
    Deferred,
    Preparing,
    /// Waiting for `min_workers`.
    Held,
    Active,
    Concluding,
}

/// Its size is most of what a queued job costs, and one more word would make each allocation a fifth larger.
pub(crate) struct Job {
    pub rules: Rules,
    pub progress: Progress,
    pub phase: Phase,
    pub paused: bool,
    pub parents_left: u32,
    /// Its place among equals, and when it took that place.
    pub turn: u64,
    pub waiting_since: Micros,
    /// Absent until an item is leased, which keeps a queued job small.
    pub run: Option<Box<Run>>,
}

#[derive(Default)]
pub(crate) struct Run {
    pub returned: Returned,
    pub leases: BTreeMap<u64, Held>,
    /// Chunks that may be leased a second time.
    pub overdue: BTreeSet<u64>,
    /// The chunks that may be recalled, by their expected end.
    pub by_end: BTreeSet<(Micros, u64)>,
    pub paces: FxHashMap<WorkerKey, Pace>,
    pub standings: FxHashMap<WorkerKey, Standing>,
    pub crew: Crew,
    pub last_success: Option<WorkerKey>,
    pub progressed_at: Micros,
}

impl Job {
    pub fn run(&mut self) -> &mut Run {
        self.run.get_or_insert_default()
    }

    pub fn fresh_items(&self) -> u64 {
        self.progress.total.unwrap_or(0) - self.progress.frontier
    }

    /// The items that are neither leased nor settled.
    pub fn waiting_items(&self) -> u64 {
        self.fresh_items() + self.run.as_ref().map_or(0, |run| run.returned.items)
    }

    pub fn running_chunks(&self) -> usize {
        self.run.as_ref().map_or(0, |run| run.leases.len())
    }

    pub fn is_running(&self) -> bool {
        self.phase == Phase::Active && !self.paused
    }

    pub fn has_ready_items(&self) -> bool {
        self.fresh_items() > 0
            || self
                .run
                .as_ref()
                .is_some_and(|run| !run.returned.ready.is_empty())
    }

    /// Whether nothing more of it will run.
    pub fn is_spent(&self) -> bool {
        let Progress {
            total,
            done,
            failed,
            ..
        } = self.progress;
        Some(done + failed) == total || (failed > 0 && !self.rules.shape.keep_going)
    }

    pub fn status(&self) -> Status {
        match self.phase {
            _ if self.paused => Status::Paused,
            Phase::Scheduled => Status::Scheduled,
            Phase::Deferred => Status::Deferred,
            _ if self.progress.started_at.is_some() => Status::Started,
            _ => Status::Queued,
        }
    }
}
