//! What comes out of the engine.

use paceline_protocol::Outcome;

use crate::{
    job::{Ending, Progress},
    keys::{ChunkKey, JobKey, UserKey, WaiterKey, WorkerKey},
    lease::Lease,
    span::Span,
    time::Micros,
};

/// A change to store, a reply to send or a task to start. Effects must be applied in order.
#[derive(Clone, Debug)]
pub enum Effect {
    /// The job's [`Engine::progress`](crate::Engine::progress) has changed.
    Progressed(JobKey),
    /// These items wait to be leased again. This replaces the job's span with the same end, if any.
    SpanPut(JobKey, Span),
    /// The span with this end waits no more.
    SpanRemoved(JobKey, u64),
    /// A new lease, and the waiter who gets it, unless it was returned to the caller.
    Leased(Lease, Option<WaiterKey>),
    /// A reserved lease runs, in this slot and since this time.
    LeaseStarted {
        chunk: ChunkKey,
        slot: u32,
        at: Micros,
    },
    /// A lease goes on with one item, the last before `end`, and `done` more items are counted.
    LeaseNarrowed {
        chunk: ChunkKey,
        done: u64,
        end: u64,
    },
    /// A lease was over at this time, and `done` more items are counted.
    LeaseEnded {
        chunk: ChunkKey,
        worker: WorkerKey,
        outcome: Outcome,
        done: u64,
        at: Micros,
        /// Whether [`Effect::LeaseNarrowed`] came before.
        was_narrowed: bool,
    },
    /// A lease that had ended as lost goes on, because its worker has come back with it.
    LeaseResumed(Lease),
    /// Ask this worker to stop the chunk at once, and to report the items that it has finished.
    Stop(ChunkKey, WorkerKey),
    /// Ask this worker to treat the running chunk's time limit as having passed.
    Recall(ChunkKey, WorkerKey),
    /// Ask this worker to give the reserved chunk back, unless it has started.
    TakeBack(ChunkKey, WorkerKey),
    /// An item has run out of retries, in this chunk. It is in no span or lease until a retry.
    ItemFailed {
        chunk: ChunkKey,
        worker: WorkerKey,
        item: u64,
        attempts: u32,
        cause: FailureCause,
    },
    /// Count the job's items, then call [`Engine::prepared`](crate::Engine::prepared).
    Prepare(JobKey),
    /// Work out the job's result, then call [`Engine::concluded`](crate::Engine::concluded).
    Conclude(JobKey),
    /// The job has left the engine.
    JobEnded {
        job: JobKey,
        user: UserKey,
        progress: Progress,
        ending: Ending,
    },
    /// This waiter will get nothing more.
    WaitEnded(WaiterKey),
    /// The worker is kept from the job, for the first time since it last finished one of its items.
    Quarantined {
        job: JobKey,
        worker: WorkerKey,
        reason: String,
    },
    /// The worker has been silent for a whole lease.
    WorkerLost(WorkerKey),
    /// The worker has left the engine.
    WorkerGone(WorkerKey),
}

/// Why an item has failed for good.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureCause {
    /// The error that its worker reported.
    Error,
    KilledWorker,
    /// It needs more memory than any worker has.
    TooLarge {
        peak_bytes: u64,
        largest_worker_bytes: u64,
    },
}
