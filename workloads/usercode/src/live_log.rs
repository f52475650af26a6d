//! Sends what a chunk's items print to their job's log, while they run.
//!
//! The log is for people to read, and is stored. So each stream may send a burst, and then only so much a second.
//! What comes faster is counted and left out.

use std::{
    mem,
    sync::Arc,
    time::{Duration, Instant},
};

use paceline_protocol::{LogStream, Printed, PrintedBatch, Text};
use paceline_workload::{ChunkRun, Link};

/// How long text waits for more to share its batch.
const BATCH_TIME: Duration = Duration::from_millis(250);
/// What a part counts for beside its text.
const PART_BYTES: usize = 64;

/// How much of one stream goes to the log.
#[derive(Clone, Copy)]
pub struct LogRate {
    burst_bytes: usize,
    bytes_per_second: f64,
}

impl LogRate {
    pub const FOR_PEOPLE: Self = Self {
        burst_bytes: 64 << 10,
        bytes_per_second: 2048.0,
    };
    /// For a job whose submitter passes the log on as the output itself.
    pub const FOR_OUTPUT: Self = Self {
        burst_bytes: 1 << 20,
        bytes_per_second: 262_144.0,
    };
}

/// Dropping it sends what is left.
pub struct LiveLog {
    /// `None` if the scheduler keeps no log.
    link: Option<Arc<dyn Link>>,
    rate: LogRate,
    /// The item that is running, if that is known.
    index: Option<u64>,
    stdout: StreamState,
    stderr: StreamState,
    /// What has not been sent.
    parts: Vec<Printed>,
    /// When the first of `parts` came, or else when the allowances last grew.
    batch_began: Instant,
    sent_batches: u64,
}

struct StreamState {
    /// How much the running item has printed to it.
    offset: u64,
    /// How much more of it may be sent now.
    allowance: usize,
}

impl LiveLog {
    pub fn new(run: &ChunkRun, rate: LogRate) -> Self {
        let context = run.chunk.context.as_ref();
        let is_wanted = context.is_some_and(|context| context.wants_log);
        let fresh = || StreamState {
            offset: 0,
            allowance: rate.burst_bytes,
        };
        Self {
            link: is_wanted.then(|| run.link.clone()),
            rate,
            index: None,
            stdout: fresh(),
            stderr: fresh(),
            parts: Vec::new(),
            batch_began: Instant::now(),
            sent_batches: 0,
        }
    }

    /// Each item gets a burst of standard error of its own, so that none crowds out another's.
    pub fn begin_item(&mut self, index: u64) {
        self.index = Some(index);
        self.stdout.offset = 0;
        self.stderr.offset = 0;
        self.stderr.allowance = self.rate.burst_bytes;
    }

    pub fn add(&mut self, stream: LogStream, bytes: &[u8]) {
        if self.link.is_none() || bytes.is_empty() {
            return;
        }
        if self.parts.is_empty() {
            self.begin_batch();
        }
        let state = match stream {
            LogStream::Stdout => &mut self.stdout,
            LogStream::Stderr | LogStream::Failure => &mut self.stderr,
        };
        let (kept, skipped) = bytes.split_at(bytes.len().min(state.allowance));
        let offset = state.offset;
        state.offset += bytes.len() as u64;
        state.allowance -= kept.len();

        if kept.is_empty()
            && let Some(last) = self.parts.iter_mut().rfind(|part| part.stream == stream)
        {
            last.skipped_bytes += skipped.len() as u64;
            return;
        }
        match self.parts.last_mut() {
            Some(last)
                if last.stream == stream && last.index == self.index && last.skipped_bytes == 0 =>
            {
                last.text.0.extend(kept);
                last.skipped_bytes = skipped.len() as u64;
            }
            _ => {
                state.allowance = state.allowance.saturating_sub(PART_BYTES);
                self.parts.push(Printed {
                    index: self.index,
                    stream,
                    offset,
                    text: Text(kept.into()),
                    skipped_bytes: skipped.len() as u64,
                });
            }
        }
    }

    /// When [`Self::send_if_due`] will have something to do.
    pub fn due_at(&self) -> Option<Instant> {
        (!self.parts.is_empty()).then(|| self.batch_began + BATCH_TIME)
    }

    pub fn send_if_due(&mut self) {
        if self.due_at().is_some_and(|at| at <= Instant::now()) {
            self.send();
        }
    }

    fn send(&mut self) {
        if let Some(link) = &self.link
            && !self.parts.is_empty()
        {
            link.log(PrintedBatch {
                number: self.sent_batches,
                parts: mem::take(&mut self.parts),
            });
            self.sent_batches += 1;
        }
    }

    fn begin_batch(&mut self) {
        let earned = self.batch_began.elapsed().as_secs_f64() * self.rate.bytes_per_second;
        self.batch_began = Instant::now();
        for state in [&mut self.stdout, &mut self.stderr] {
            let allowance = state.allowance.saturating_add(earned as usize);
            state.allowance = allowance.min(self.rate.burst_bytes);
        }
    }
}

impl Drop for LiveLog {
    fn drop(&mut self) {
        self.send();
    }
}
