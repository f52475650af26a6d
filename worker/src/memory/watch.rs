//! The dispatcher's hold on the thread that watches the items' memory.

use std::{
    sync::{Arc, Weak, atomic::Ordering},
    thread,
};

use paceline_protocol::{Chunk, ChunkId, MemoryPeak};
use paceline_usercode::MemoryMeter;
use paceline_workload::{Runner, Signals};

use super::{
    limit::MemoryLimit,
    watcher::{Shared, WatchedChunk, Watcher},
};

/// A chunk's peak matters to the scheduler if this many such chunks would fill a slot's share of
/// the memory.
const SMALL_PEAKS_PER_SLOT: u64 = 8;

/// Watches the chunks that it is given, until it is dropped. The default one measures nothing.
#[derive(Default)]
pub struct MemoryWatch {
    shared: Arc<Shared>,
    /// The scheduler hears of no running chunk's peak that is this small.
    small_peak_bytes: u64,
}

impl MemoryWatch {
    /// `may_stop_items` says whether the scheduler knows that a stop for memory is not a failure.
    pub fn start(
        limit: MemoryLimit,
        slots: u32,
        runners: Vec<Weak<dyn Runner>>,
        may_stop_items: bool,
    ) -> Self {
        let shared = Arc::new(Shared {
            usable_bytes: limit.ceiling().into(),
            ..Shared::default()
        });
        let watcher = Watcher {
            shared: shared.clone(),
            limit,
            may_stop_items,
            runners,
        };
        if MemoryMeter::is_supported() {
            let thread = thread::Builder::new().name("memory-watch".into());
            if let Err(error) = thread.spawn(move || watcher.run()) {
                tracing::warn!("items' memory is not measured, for lack of a thread: {error}");
            }
        }
        Self {
            shared,
            small_peak_bytes: limit.bytes() / u64::from(slots) / SMALL_PEAKS_PER_SLOT,
        }
    }

    /// Watches a chunk that starts now, if it runs a user's own code. The scheduler has set
    /// `expected_bytes` aside for it.
    pub fn add(&self, chunk: &Chunk, signals: &Arc<Signals>, expected_bytes: u64) {
        let Some(context) = &chunk.context else {
            return;
        };
        let watched = WatchedChunk {
            signals: signals.clone(),
            stated_bytes: context.resources.unwrap_or_default().memory,
            news_above_bytes: expected_bytes.max(self.small_peak_bytes),
        };
        let chunk_id = chunk.chunk_id.clone();
        self.shared.chunks.lock().insert(chunk_id, watched);
        self.shared.chunk_was_added.notify_one();
    }

    pub fn remove(&self, chunk_id: &ChunkId) {
        self.shared.chunks.lock().remove(chunk_id);
    }

    /// The most that a running chunk was seen to hold.
    pub fn peak_of(&self, chunk_id: &ChunkId) -> Option<u64> {
        let chunks = self.shared.chunks.lock();
        chunks.get(chunk_id)?.signals.memory.chunk_peak()
    }

    /// The running chunks' peaks that matter to the scheduler.
    pub fn peaks(&self) -> Vec<MemoryPeak> {
        let mut peaks = Vec::new();
        for (chunk_id, chunk) in self.shared.chunks.lock().iter() {
            let bytes = chunk.signals.memory.chunk_peak().unwrap_or(0);
            if bytes > self.small_peak_bytes {
                let chunk_id = chunk_id.clone();
                peaks.push(MemoryPeak { chunk_id, bytes });
            }
        }
        peaks
    }

    /// What the items may hold between them now.
    pub fn usable_bytes(&self) -> u64 {
        self.shared.usable_bytes.load(Ordering::Relaxed)
    }

    /// Returns when the scheduler should hear of [`Self::peaks`] at once. It is safe to cancel.
    pub async fn until_a_peak_has_grown(&self) {
        self.shared.peak_has_grown.notified().await;
    }
}

impl Drop for MemoryWatch {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Relaxed);
    }
}
