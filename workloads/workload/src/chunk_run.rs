//! One chunk while it runs: its clock, the signals that end it, and its link to the scheduler.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use paceline_protocol::{Chunk, ChunkError};
use serde::de::DeserializeOwned;
use tokio_util::sync::CancellationToken;

use crate::{link::Link, memory_gauge::MemoryGauge, report::Report};

/// An item that has run for this long is slow. A quicker one that overruns its chunk's time limit
/// is not worth an extra report.
const SLOW_ITEM: Duration = Duration::from_secs(1);
/// The same in a chunk that is recalled, where an idle slot waits for the item's neighbours.
const SLOW_ITEM_AFTER_RECALL: Duration = Duration::from_millis(250);

/// A flag that is raised once. It is cheap to poll from a loop, and async code can wait for it.
#[derive(Default)]
pub struct Signal {
    is_raised: AtomicBool,
    token: CancellationToken,
}

impl Signal {
    pub fn raise(&self) {
        self.is_raised.store(true, Ordering::Relaxed);
        self.token.cancel();
    }

    pub fn is_raised(&self) -> bool {
        self.is_raised.load(Ordering::Relaxed)
    }

    /// Returns once the flag is raised.
    pub async fn raised(&self) {
        self.token.cancelled().await;
    }
}

/// How a worker ends a running chunk before its time.
#[derive(Default)]
pub struct Signals {
    /// Stop at once, even within an item: the job is ending, the worker is leaving, or the lease is gone.
    pub stop: Signal,
    /// Comes with `stop` when there is no time, or no use, to upload the finished items' output.
    pub no_uploads: Signal,
    /// Start no further item, because other slots are idle and can take the rest.
    pub recall: Signal,
    /// Stops the running item of a user's own code when the worker is short of memory.
    pub memory: MemoryGauge,
}

impl Signals {
    /// Stops the chunk as fast as can be.
    pub fn abort(&self) {
        self.no_uploads.raise();
        self.stop.raise();
    }
}

/// One chunk being run. A clone can move to another thread; it has a clock of its own.
#[derive(Clone)]
pub struct ChunkRun {
    pub chunk: Arc<Chunk>,
    pub link: Arc<dyn Link>,
    pub signals: Arc<Signals>,
    /// When the items that are not yet reported began, moved later by any untimed set-up.
    started: Instant,
    time_limit: Duration,
}

impl ChunkRun {
    /// Starts the chunk's clock.
    pub fn new(chunk: Arc<Chunk>, link: Arc<dyn Link>, signals: Arc<Signals>) -> Self {
        let time_limit =
            Duration::try_from_secs_f64(chunk.time_limit_seconds).unwrap_or(Duration::MAX);
        Self {
            chunk,
            link,
            signals,
            started: Instant::now(),
            time_limit,
        }
    }

    pub fn items(&self) -> Range<u64> {
        self.chunk.start..self.chunk.end
    }

    pub fn params<T: DeserializeOwned>(&self) -> Result<T, Box<ChunkError>> {
        serde_json::from_str(self.chunk.params.get()).map_err(|error| {
            let message = format!("cannot read the chunk's params ({error}); upgrade the worker");
            ChunkError::worker(message).into()
        })
    }

    /// Whether to stop at once, even within an item. A runner looks at least every 50 ms, and
    /// reports the items that it had finished, without an error.
    pub fn is_stopped(&self) -> bool {
        self.signals.stop.is_raised()
    }

    /// Whether to start no further item.
    pub fn is_over(&self) -> bool {
        self.is_stopped() || self.time_left().is_zero()
    }

    /// The time until the time limit. A recall makes it zero.
    pub fn time_left(&self) -> Duration {
        if self.is_recalled() {
            return Duration::ZERO;
        }
        self.time_limit.saturating_sub(self.elapsed())
    }

    pub fn is_recalled(&self) -> bool {
        self.signals.recall.is_raised()
    }

    /// How long an item may run, in a chunk that is over, before [`ChunkRun::report_early`] is due.
    pub fn slow_item_time(&self) -> Duration {
        if self.is_recalled() {
            SLOW_ITEM_AFTER_RECALL
        } else {
            SLOW_ITEM
        }
    }

    /// The time spent so far on the items that are not yet reported.
    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Does set-up, such as a download, whose time counts towards neither the rate nor the time
    /// limit.
    pub fn untimed<T>(&mut self, set_up: impl FnOnce(&Self) -> T) -> T {
        let before = Instant::now();
        let value = set_up(self);
        self.exclude(before.elapsed());
        value
    }

    /// Takes time that went into set-up off the clock. Async runners use this for
    /// [`ChunkRun::untimed`].
    pub fn exclude(&mut self, set_up_time: Duration) {
        self.started += set_up_time;
    }

    /// Keeps one slow item from holding up its neighbours: reports the items before it, and gives
    /// back the items after it.
    ///
    /// `finished` has no error, and may have no items. `running_for` is how long the slow item has
    /// run so far. The runner calls this at most once for a chunk and starts no further item. Its
    /// final report then covers the slow item alone.
    pub fn report_early(&mut self, finished: Report, running_for: Duration) {
        let took = self.elapsed().saturating_sub(running_for);
        self.link.report_early(finished, took);
        self.started += took;
        self.time_limit = Duration::ZERO;
    }
}
