//! The worker's side of a task type.

use std::{
    fs::File,
    io::{self, Read},
    ops::Range,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use paceline_protocol::{Chunk, ChunkError, UploadId, Uploaded, Upstream};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

/// What a worker's operator has set and allowed.
#[derive(Clone, Debug, Default)]
pub struct WorkerSettings {
    pub name: String,
    pub slots: usize,
    /// Shared by all task types, and perhaps by other workers on the same machine.
    pub cache_dir: PathBuf,
    pub allow_paths: Vec<AllowedPath>,
    pub allow_commands: bool,
    /// The interpreter for Python jobs.
    pub python: Option<PathBuf>,
    /// `MODULE:FUNCTION`s that the interpreter calls after each Python item that succeeds.
    pub on_success: Vec<String>,
    /// The same, after each that fails.
    pub on_failure: Vec<String>,
    /// For users' code, which reaches XCom at these.
    pub scheduler_urls: Vec<String>,
    pub ca_cert: Option<PathBuf>,
}

/// A folder that jobs may read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AllowedPath {
    /// What jobs call it.
    pub name: PathBuf,
    /// Where it is on this machine.
    pub local: PathBuf,
}

/// One task type in one worker. It holds what the slots share, such as caches.
pub trait Runner: Send + Sync {
    /// Makes a slot's own part, on the thread that will use it, before its first chunk of this type.
    fn slot(self: Arc<Self>) -> Box<dyn SlotRunner>;
}

pub trait SlotRunner {
    /// Runs items from the chunk's start: at least one unless it is stopped, then until the time limit.
    /// `Err` is short for a report of no items and that error.
    fn run(&mut self, run: &mut Run<'_>) -> Result<Report, Box<ChunkError>>;
}

/// What became of a chunk.
#[derive(Debug, Default)]
pub struct Report {
    pub done: u64,
    /// The piece for the `done` items.
    pub result: Option<Box<RawValue>>,
    /// Why the item after them failed.
    pub error: Option<ChunkError>,
    pub log: Option<String>,
}

impl Report {
    pub fn new(done: u64, piece: &impl Serialize) -> Result<Self, Box<ChunkError>> {
        let result = serde_json::value::to_raw_value(piece).map_err(|error| {
            ChunkError::item(format!("cannot write the chunk's result: {error}"))
        })?;
        Ok(Self {
            done,
            result: (done > 0).then_some(result),
            ..Self::default()
        })
    }
}

/// The scheduler, as a running chunk sees it. Calls block, wait out a scheduler's restart, and fail once
/// the chunk is stopped.
pub trait Link: Sync {
    /// Asks the job's [`Plan::asset`](crate::Plan::asset).
    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>>;

    /// Reads an upload of this job, or of one of its parents.
    fn download(&self, id: &UploadId) -> io::Result<Box<dyn Read + Send>>;

    /// Sends a whole file that is too large for the chunk's result, which should then name it.
    fn upload(&self, file: &File) -> io::Result<Uploaded>;

    /// The job's parents, in the order of its `depends_on`.
    fn upstream(&self) -> io::Result<Vec<Upstream>>;
}

/// One chunk being run.
pub struct Run<'a> {
    pub chunk: &'a Chunk,
    pub link: &'a dyn Link,
    stop: &'a AtomicBool,
    recalled: Option<&'a AtomicBool>,
    started: Instant,
    time_limit: Duration,
}

impl<'a> Run<'a> {
    pub fn new(chunk: &'a Chunk, link: &'a dyn Link, stop: &'a AtomicBool) -> Self {
        let time_limit =
            Duration::try_from_secs_f64(chunk.time_limit_seconds).unwrap_or(Duration::MAX);
        Self {
            chunk,
            link,
            stop,
            recalled: None,
            started: Instant::now(),
            time_limit,
        }
    }

    /// When this turns true, the time limit has passed.
    pub fn recalled_by(self, recalled: &'a AtomicBool) -> Self {
        Self {
            recalled: Some(recalled),
            ..self
        }
    }

    pub fn items(&self) -> Range<u64> {
        self.chunk.start..self.chunk.end
    }

    pub fn params<T: DeserializeOwned>(&self) -> Result<T, Box<ChunkError>> {
        serde_json::from_str(self.chunk.params.get()).map_err(|error| {
            ChunkError::worker(format!(
                "cannot read the chunk's params ({error}); upgrade the worker"
            ))
            .into()
        })
    }

    /// Whether to stop at once, even within an item: the worker is leaving, or the lease is gone.
    /// A runner looks at least every 50 ms, and reports the items that it had finished, without an error.
    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Whether to start no further item.
    pub fn is_over(&self) -> bool {
        self.is_stopped() || self.time_left().is_zero()
    }

    pub fn time_left(&self) -> Duration {
        if self.is_recalled() {
            Duration::ZERO
        } else {
            self.time_limit.saturating_sub(self.elapsed())
        }
    }

    pub fn is_recalled(&self) -> bool {
        self.recalled
            .is_some_and(|recalled| recalled.load(Ordering::Relaxed))
    }

    /// The time spent on the items so far.
    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Does set-up, such as a download, whose time counts towards neither the rate nor the time limit.
    pub fn untimed<T>(&mut self, set_up: impl FnOnce(&Self) -> T) -> T {
        let before = Instant::now();
        let value = set_up(self);
        self.started += before.elapsed();
        value
    }
}
