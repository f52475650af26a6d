//! What simulated workers and the simulated scheduler say to each other.

use paceline_engine::{Capacity, ChunkKey, Lease, Micros, Submission};

#[derive(Clone)]
pub enum Request {
    Assign,
    /// It also asks for the slot's next chunk.
    Submit(ChunkKey, Submission),
    Heartbeat(Vec<ChunkKey>),
    Sync(Sync),
}

/// A dispatcher's request.
#[derive(Clone)]
pub struct Sync {
    pub number: u64,
    pub resend: bool,
    pub capacity: Capacity,
    pub held: Vec<ChunkKey>,
    pub memory_peaks: Vec<(ChunkKey, u64)>,
    pub events: Vec<Event>,
    pub free_in_seconds: Vec<f64>,
    /// Whether it waits for work if there is none.
    pub waits: bool,
}

#[derive(Clone)]
pub struct Event {
    pub chunk: ChunkKey,
    pub at: Micros,
    /// A report of the items from this one on; `None` says that the chunk has started.
    pub report: Option<(u64, Submission)>,
}

pub enum Reply {
    Answer {
        to: Request,
        leases: Vec<Lease>,
    },
    /// The connection broke, and the worker cannot know what became of the request.
    Failed(Request),
    Recall(ChunkKey),
    Stop(ChunkKey),
    TakeBack(ChunkKey),
    /// The worker named these chunks as held, but their leases are gone.
    Cancel(Vec<ChunkKey>),
}
