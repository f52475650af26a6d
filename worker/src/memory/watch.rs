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

#[cfg(test)]
mod tests {
    use std::{
        process::{Child, Command, Stdio},
        time::Duration,
    };

    use serde_json::json;

    use super::*;

    const MIB: u64 = 1 << 20;

    /// A chunk whose item is a real process. That holds its memory until this is dropped.
    struct Item {
        shell: Child,
        signals: Arc<Signals>,
    }

    impl Item {
        fn start(watch: &MemoryWatch, mebibytes: u64) -> Self {
            let program = format!("data = b'x' * ({mebibytes} << 20); open(0).read()");
            let shell = Command::new("sh")
                .args(["-c", r#"python3 -c "$0"; exit"#, &program])
                .stdin(Stdio::piped())
                .spawn()
                .unwrap();
            let context =
                json!({"user": "u", "attempt": 1, "has_parents": false, "xcom_token": ""});
            let chunk = json!({
                "chunk_id": ChunkId::random(), "job_id": "j", "task_type": "command", "start": 0, "end": 1,
                "time_limit_seconds": 1, "params": null, "context": context,
            });
            let chunk = serde_json::from_str(&chunk.to_string()).unwrap();
            let signals = Arc::<Signals>::default();
            signals.memory.begin_program(shell.id());
            watch.add(&chunk, &signals, 0);
            Self { shell, signals }
        }
    }

    impl Drop for Item {
        fn drop(&mut self) {
            self.shell.wait().unwrap();
        }
    }

    fn watch_of_100_mib(may_stop_items: bool) -> MemoryWatch {
        MemoryWatch::start(MemoryLimit::Given(100 * MIB), 2, Vec::new(), may_stop_items)
    }

    async fn before_deadline(future: impl Future<Output = ()>) {
        let timed = tokio::time::timeout(Duration::from_secs(60), future);
        timed.await.expect("an end before the deadline");
    }

    #[tokio::test]
    async fn the_newer_of_two_items_that_do_not_fit_together_is_asked_to_stop() {
        let watch = watch_of_100_mib(true);
        let older = Item::start(&watch, 60);
        let newer = Item::start(&watch, 60);
        before_deadline(newer.signals.memory.until_stop_is_requested()).await;

        let request = newer.signals.memory.stop_request().unwrap();
        assert!(!request.shortage.is_too_large);
        assert_eq!(older.signals.memory.stop_request(), None);
    }

    #[tokio::test]
    async fn for_an_older_scheduler_even_an_item_that_is_too_large_runs_on() {
        let watch = watch_of_100_mib(false);
        let item = Item::start(&watch, 150);
        before_deadline(async {
            while watch.peaks().iter().all(|peak| peak.bytes < 100 * MIB) {
                watch.until_a_peak_has_grown().await;
            }
        })
        .await;
        assert_eq!(item.signals.memory.stop_request(), None);
    }
}
