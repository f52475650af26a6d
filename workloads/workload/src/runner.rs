//! The worker's side of a task type: what runs its chunks.

use std::{pin::Pin, sync::Arc};

use paceline_protocol::{Chunk, ChunkError};

use crate::{chunk_run::ChunkRun, report::Report};

/// One task type in one worker. It holds what the slots share, such as caches.
pub trait Runner: Send + Sync {
    /// Makes the part that one slot owns, before that slot's first chunk of this type.
    fn slot(self: Arc<Self>) -> SlotRunner;

    /// What the worker lists among its capabilities because it has this runner.
    fn capabilities(&self) -> Vec<String> {
        Vec::new()
    }

    /// Starts to fetch the input of a chunk that waits for a slot, if it has any. It does not block. The worker
    /// keeps the result until the chunk has ended or is given up.
    fn fetch_ahead(self: Arc<Self>, _run: ChunkRun) -> Option<Box<dyn Send>> {
        None
    }

    /// The programs that it keeps warm between chunks. Each is named as in
    /// [`WatchedItem::ancestor`](crate::WatchedItem::ancestor).
    fn idle_programs(&self) -> Vec<u32> {
        Vec::new()
    }

    /// Ends one of [`Runner::idle_programs`] to free its memory, if it is still idle. This blocks.
    fn end_idle_program(&self, _ancestor: u32) {}

    /// Ends the idle programs that were given any of these devices, because a chunk of another
    /// task type is about to use them. This blocks.
    fn release_gpus(&self, _gpus: &[String]) {}
}

/// Runs one task type's chunks in one slot, one chunk at a time.
///
/// Either kind runs items from the chunk's start: at least one unless it is stopped, and then
/// more until the time limit has passed.
pub enum SlotRunner {
    /// Computes or blocks, so the worker gives it a thread while it has a chunk.
    Blocking(Box<dyn BlockingSlot>),
    /// Only waits, as for a child process, so it needs no thread.
    Async(Box<dyn AsyncSlot>),
}

/// What became of a chunk. `Err` is short for a report of no items and that error.
pub type ChunkResult = Result<Report, Box<ChunkError>>;

/// The future that [`AsyncSlot::run`] returns.
pub type ChunkFuture<'a> = Pin<Box<dyn Future<Output = ChunkResult> + Send + 'a>>;

/// See [`SlotRunner::Blocking`]. Successive chunks may run on different threads.
pub trait BlockingSlot: Send {
    fn run(&mut self, run: &mut ChunkRun) -> ChunkResult;
}

/// See [`SlotRunner::Async`]. It runs on a Tokio runtime, which it must not block.
pub trait AsyncSlot: Send {
    fn run<'a>(&'a mut self, run: &'a mut ChunkRun) -> ChunkFuture<'a>;

    /// Whether this chunk will wake so often that it should have a thread of its own. It then also
    /// has a runtime of its own, which ends with the chunk.
    fn wants_own_thread(&self, _chunk: &Chunk) -> bool {
        false
    }
}
