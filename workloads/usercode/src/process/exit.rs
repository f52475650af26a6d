//! How a process ended, and what that means for its chunk.

use std::{
    fmt, thread,
    time::{Duration, Instant},
};

use paceline_protocol::{ChunkError, MemoryShortage, Size};
use paceline_workload::ChunkRun;
use rustix::process::Signal;

/// systemd and Slurm signal a worker and all its processes at once. A process may end this much
/// sooner than the worker stops its chunks.
const SHUTDOWN_LAG: Duration = Duration::from_secs(1);
/// What a program exits with, by custom, when it has caught SIGTERM.
const CAUGHT_SIGTERM: i32 = 143;

const SIGNAL_NAMES: [(Signal, &str); 11] = [
    (Signal::ABORT, "SIGABRT"),
    (Signal::BUS, "SIGBUS"),
    (Signal::FPE, "SIGFPE"),
    (Signal::HUP, "SIGHUP"),
    (Signal::ILL, "SIGILL"),
    (Signal::INT, "SIGINT"),
    (Signal::KILL, "SIGKILL, perhaps for lack of memory"),
    (Signal::PIPE, "SIGPIPE"),
    (Signal::SEGV, "SIGSEGV, a segmentation fault"),
    (Signal::TERM, "SIGTERM"),
    (Signal::XCPU, "SIGXCPU"),
];

/// How a process ended. It displays as the end of a sentence that begins with the program's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Code(i32),
    Signal(i32),
    /// Its guardian was killed, so it was killed too.
    Unguarded,
}

impl Exit {
    /// The failure of the item that `program` was running.
    pub fn error(self, program: &str) -> ChunkError {
        let mut error = ChunkError::item(format!("{program} {self}"));
        match self {
            Self::Code(code) => error.exit_code = Some(code),
            Self::Signal(signal) => error.signal = Some(signal),
            Self::Unguarded => {}
        }
        error
    }

    /// Whether the process ended because its chunk is being stopped. If the machine may be shutting
    /// the worker down, this waits a moment for the worker to hear of it.
    pub fn stops(self, run: &ChunkRun) -> bool {
        if self.may_be_shutdown() {
            let deadline = Instant::now() + SHUTDOWN_LAG;
            while !run.is_stopped() && Instant::now() < deadline {
                thread::sleep(Duration::from_millis(10));
            }
        }
        run.is_stopped()
    }

    /// [`Exit::stops`] for async code.
    pub async fn stops_async(self, run: &ChunkRun) -> bool {
        if self.may_be_shutdown() {
            let _ = tokio::time::timeout(SHUTDOWN_LAG, run.signals.stop.raised()).await;
        }
        run.is_stopped()
    }

    pub(super) fn is_sigterm(self) -> bool {
        self == Self::Signal(Signal::TERM.as_raw())
    }

    fn may_be_shutdown(self) -> bool {
        matches!(self, Self::Unguarded | Self::Code(CAUGHT_SIGTERM)) || self.is_sigterm()
    }
}

/// The failure of an item whose `program` the worker has killed to free memory.
pub fn stopped_for_memory(program: &str, shortage: MemoryShortage) -> ChunkError {
    let cause = if shortage.is_too_large {
        "which is more than this worker has"
    } else {
        "because the worker was short of memory"
    };
    let peak = Size(shortage.peak_bytes);
    ChunkError {
        memory_shortage: Some(shortage),
        ..ChunkError::item(format!("{program} was stopped at {peak}, {cause}"))
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Code(code) => write!(f, "exited with code {code}"),
            Self::Signal(number) => match signal_name(number) {
                Some(name) => write!(f, "was killed by signal {number} ({name})"),
                None => write!(f, "was killed by signal {number}"),
            },
            Self::Unguarded => f.write_str("was ended because its parent process was killed"),
        }
    }
}

fn signal_name(number: i32) -> Option<&'static str> {
    let (_, name) = SIGNAL_NAMES
        .iter()
        .find(|(signal, _)| signal.as_raw() == number)?;
    Some(name)
}
