//! What comes out of the engine.

use paceline_protocol::Outcome;

use crate::{ChunkKey, JobKey, Lease, Progress, Span, UserKey, WaiterKey, WorkerKey};

/// A change to store, a reply to send or a duty to start. They are in order.
#[derive(Clone, Debug)]
pub enum Effect {
    /// The job's [`Engine::progress`](crate::Engine::progress) has changed.
    Progressed(JobKey),
    /// These items wait to be leased again. This replaces the job's span with the same end, if any.
    SpanPut(JobKey, Span),
    /// The span with this end waits no more.
    SpanRemoved(JobKey, u64),
    /// A new lease, and the waiter who gets it, unless it was returned to its caller.
    Leased(Lease, Option<WaiterKey>),
    /// Ask this worker to treat the chunk's time limit as having passed.
    Recalled(ChunkKey, WorkerKey),
    /// A lease is over, with this many items counted.
    Settled {
        chunk: ChunkKey,
        worker: WorkerKey,
        outcome: Outcome,
        done: u64,
    },
    /// An item has run out of retries, in this chunk. It belongs to no span or lease until a retry.
    ItemFailed {
        chunk: ChunkKey,
        worker: WorkerKey,
        item: u64,
        attempts: u32,
        killed_worker: bool,
    },
    /// Count the job's items, then call [`Engine::prepared`](crate::Engine::prepared).
    Prepare(JobKey),
    /// Work out the job's result, then call [`Engine::concluded`](crate::Engine::concluded).
    Conclude(JobKey),
    /// The job has left the engine.
    Ended {
        job: JobKey,
        user: UserKey,
        progress: Progress,
        ending: Ending,
    },
    /// This waiter will get nothing.
    Dismissed(WaiterKey),
    WorkerLost(WorkerKey),
    /// The worker has left the engine.
    WorkerGone(WorkerKey),
}

/// Why a job ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Finished,
    Failed,
    Canceled,
    ParentFailed(JobKey),
    ParentCanceled(JobKey),
}
