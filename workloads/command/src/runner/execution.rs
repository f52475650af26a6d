//! One execution of a command while it runs: its pipes, its log and its deadlines.

use std::{
    io,
    time::{Duration, UNIX_EPOCH},
};

use paceline_protocol::MemoryShortage;
use paceline_usercode::{AsyncPipe, Excerpt, Exit};
use paceline_workload::ChunkRun;
use tokio::time::Instant;

use super::{
    arguments::Invocation,
    errors::{self, Interruption},
};
use crate::wire;

/// How often the files that a running command has written are measured.
const MEASURE_EVERY: Duration = Duration::from_secs(2);

/// One execution of the command, while it runs.
pub struct Execution<'a> {
    pub invocation: &'a Invocation,
    /// Each execution has new pipes. A command can change a pipe's flags, or pass it to a server
    /// that outlives the command, and neither must affect the next item's output.
    pub stdout: AsyncPipe,
    pub stderr: AsyncPipe,
    /// What has been read from `stderr`.
    pub log: Excerpt,
    /// What has been read from `stdout`, to show if the command fails.
    pub printed: Excerpt,
    pub started: Instant,
    /// Set once the command has exited by itself.
    pub exit: Option<Exit>,
    pub has_timed_out: bool,
    /// Set once the command has been killed to free its memory.
    pub memory_shortage: Option<MemoryShortage>,
    timeout: Option<Duration>,
    /// When its files are next measured.
    measure_at: Instant,
}

impl<'a> Execution<'a> {
    /// Starts the clock of a command that has just started with these pipes.
    pub fn new(
        invocation: &'a Invocation,
        stdout: AsyncPipe,
        stderr: AsyncPipe,
        run: &ChunkRun,
    ) -> Self {
        let started = Instant::now();
        Self {
            invocation,
            stdout,
            stderr,
            log: Excerpt::default(),
            printed: Excerpt::default(),
            started,
            exit: None,
            has_timed_out: false,
            memory_shortage: None,
            timeout: timeout(run, invocation.items),
            measure_at: started + MEASURE_EVERY,
        }
    }

    /// When the timeout passes or the files are due to be measured, whichever is sooner.
    pub fn next_check(&self) -> Instant {
        let times_out_at = self
            .timeout
            .and_then(|timeout| self.started.checked_add(timeout));
        times_out_at.map_or(self.measure_at, |at| at.min(self.measure_at))
    }

    pub fn check_timeout(&mut self) -> Result<(), Interruption> {
        match self.timeout {
            Some(timeout) if self.started.elapsed() >= timeout => {
                self.has_timed_out = true;
                Err(errors::timed_out(self.invocation, timeout))
            }
            _ => Ok(()),
        }
    }

    pub fn is_time_to_measure(&self) -> bool {
        Instant::now() >= self.measure_at
    }

    pub fn schedule_next_measure(&mut self) {
        self.measure_at = Instant::now() + MEASURE_EVERY;
    }

    /// What the chunk's result says of it, once it has ended after this long.
    pub fn summary(&self, took: Duration) -> wire::Execution {
        let mut summary = wire::Execution {
            more_items: self.invocation.items - 1,
            ..wire::Execution::default()
        };
        if let Some(Exit::Code(code)) = self.exit {
            summary.exit_code = code;
        }
        if self.invocation.task.is_some() {
            let since_1970 = UNIX_EPOCH.elapsed().unwrap_or_default();
            summary.started_at = since_1970.saturating_sub(took).as_micros() as u64;
            summary.microseconds = took.as_micros() as u64;
            summary.timed_out = self.has_timed_out;
        }
        summary
    }

    pub fn cannot_keep_output(&self, error: &io::Error) -> Interruption {
        errors::cannot_keep_output(self.invocation, error)
    }
}

/// The timeout of an execution that covers `items` items.
///
/// Each item has the job's timeout. But one item that hangs should not get the time of thousands,
/// so an execution that is far past its expected time is ended sooner, and its chunk is then split.
fn timeout(run: &ChunkRun, items: u64) -> Option<Duration> {
    let for_one_item = run.chunk.context.as_ref()?.timeout_seconds?;
    let for_all_items = for_one_item * items as f64;
    let far_past_expected = for_one_item + 4.0 * run.chunk.time_limit_seconds;
    Duration::try_from_secs_f64(for_all_items.min(far_past_expected)).ok()
}
