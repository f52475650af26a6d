//! A worker's hold on a chunk, and what the worker says when it has run it.

use paceline_protocol::{MemoryShortage, Resources, SizeRule};

use crate::{
    keys::{ChunkKey, Place, WorkerKey},
    span::Span,
    time::Micros,
};

/// A worker's hold on a chunk.
#[derive(Clone, Debug, PartialEq)]
pub struct Lease {
    pub chunk: ChunkKey,
    pub worker: WorkerKey,
    pub state: LeaseState,
    /// When it began to run or, while it is reserved, when it was made.
    pub since: Micros,
    /// The index of the alternative of its job's needs that it runs with.
    pub alternative: u8,
    /// What it holds of the worker's capacity: that alternative, and any more memory that it is
    /// known to need. What is added after it is leased is not stored.
    pub weight: Resources,
    /// One bit for each of the worker's GPUs that it uses, the first one lowest.
    pub devices: u64,
    /// The items that are not yet reported.
    pub span: Span,
    /// Whether it has reported on its other items, and goes on with one.
    pub is_narrowed: bool,
    pub time_limit_seconds: f64,
    /// How long it should run, if the worker's speed is known. This is not stored.
    pub expected_seconds: Option<f64>,
    /// `None` for a lease that was stored before rules were recorded.
    pub size_rule: Option<SizeRule>,
    /// The number of the overdue chunk that this one repeats.
    pub repeats: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LeaseState {
    /// Fetched ahead, to start when a slot is free. It costs no fair share and spends no attempt.
    Reserved,
    /// Running in the lowest of the worker's slots that was free.
    Running { slot: u32 },
}

impl Lease {
    pub fn is_reserved(&self) -> bool {
        self.state == LeaseState::Reserved
    }

    /// `None` while it is reserved.
    pub fn slot(&self) -> Option<u32> {
        match self.state {
            LeaseState::Reserved => None,
            LeaseState::Running { slot } => Some(slot),
        }
    }

    pub(crate) fn place(&self) -> Place {
        Place {
            worker: self.worker,
            alternative: self.alternative,
        }
    }

    /// Whether a worker can truly say this of the chunk.
    pub fn admits(&self, submission: &Submission) -> bool {
        let needs_another_item = submission.fault.is_some() || submission.goes_on;
        let is_contradictory = submission.fault.is_some() && submission.goes_on;
        let most_done = self.span.size() - u64::from(needs_another_item);
        submission.done <= most_done && !is_contradictory
    }
}

/// What a worker says of a chunk.
#[derive(Clone, Debug, Default)]
pub struct Submission {
    /// The items that are finished, from the start of the lease's span.
    pub done: u64,
    /// The time that they took.
    pub seconds: f64,
    /// What kept the next item from finishing.
    pub fault: Option<Fault>,
    /// Whether the fault is known to be the next item's, even though the chunk ran as a whole.
    pub is_fault_exact: bool,
    /// Whether every other item of the job would meet the same fault on this worker.
    pub does_fault_affect_all: bool,
    /// The worker's words for the fault, to give as the reason if it is quarantined.
    pub error: String,
    /// Whether the next item is still running. The lease then goes on, with that item alone.
    pub goes_on: bool,
    /// Items to add at the job's end.
    pub discovered: u64,
    /// How long the worker kept this before it sent it.
    pub seconds_ago: f64,
    /// The most memory that the chunk has held.
    pub peak_memory_bytes: Option<u64>,
    /// Whether `seconds` may include set-up that happens only once, and so says nothing of the speed.
    pub is_warm_up: bool,
}

/// What a failure points at, as far as its worker can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The items failed.
    Item,
    /// The items failed, and their job wants that held against them with no question of whose fault it is.
    Counted,
    /// The items lacked something that the worker should have, such as a program or disk space. That
    /// is the worker's fault if another worker can run them.
    Surroundings,
    /// The worker cannot run the job.
    Worker,
    /// The worker stopped the items to free their memory.
    Memory(MemoryShortage),
}
