//! Child processes that leave nothing running behind them.
//!
//! A worker that is killed cannot clean up, so it starts no user's program itself. Each slot has a
//! guardian: this same binary, run again, which starts the programs and adopts their orphans. When a
//! program ends, or the worker's end of the socket closes, the guardian kills all that is left.

mod family;
mod guardian;
mod supervisor;
mod wire;

use std::{
    ffi::OsString,
    fmt, io,
    os::fd::BorrowedFd,
    path::Path,
    time::{Duration, Instant},
};

pub use guardian::run_guardian_if_asked;
use paceline_protocol::ChunkError;
use paceline_workload::ChunkRun;
use rustix::process::Signal;
pub use supervisor::Supervisor;

/// How long a process has to tidy up between `SIGTERM` and `SIGKILL`.
const GRACE: Duration = Duration::from_secs(1);
const SHUTDOWN_LAG: Duration = Duration::from_millis(200);

/// A process to start, in a process group of its own.
pub struct Program<'a> {
    /// The program, which is looked for on the `PATH`, and then its arguments.
    pub arguments: &'a [OsString],
    /// Set on top of the [inherited](crate::environment::inherited) variables.
    pub variables: &'a [(OsString, OsString)],
    /// The worker's own working folder if none.
    pub folder: Option<&'a Path>,
    pub stdout: BorrowedFd<'a>,
    pub stderr: BorrowedFd<'a>,
    /// Up to six more files to leave open, each with the variable that will hold its descriptor's number.
    /// Standard input is always empty.
    pub extra_files: &'a [(&'a str, BorrowedFd<'a>)],
}

/// Why a process did not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// The system refused this program, its arguments or its folder.
    #[error(transparent)]
    Program(io::Error),
    /// The worker can start no program at all.
    #[error("cannot start the process that guards users' code: {0}")]
    Guardian(io::Error),
}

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
        let error = ChunkError::item(format!("{program} {self}"));
        match self {
            Self::Code(code) => ChunkError {
                exit_code: Some(code),
                ..error
            },
            Self::Signal(signal) => ChunkError {
                signal: Some(signal),
                ..error
            },
            Self::Unguarded => error,
        }
    }

    /// Whether the process ended because its chunk is being stopped. systemd and Slurm signal a worker and
    /// all its processes at once, so after such a signal this waits a moment for the worker to hear of it.
    pub fn stops(self, run: &ChunkRun) -> bool {
        let may_be_shutdown =
            self == Self::Unguarded || self == Self::Signal(Signal::TERM.as_raw());
        let deadline = Instant::now()
            + if may_be_shutdown {
                SHUTDOWN_LAG
            } else {
                Duration::ZERO
            };
        while !run.is_stopped() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
        run.is_stopped()
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAMES: [(Signal, &str); 11] = [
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
        match *self {
            Self::Code(code) => write!(f, "exited with code {code}"),
            Self::Signal(number) => {
                match NAMES.iter().find(|(signal, _)| signal.as_raw() == number) {
                    Some((_, name)) => write!(f, "was killed by signal {number} ({name})"),
                    None => write!(f, "was killed by signal {number}"),
                }
            }
            Self::Unguarded => f.write_str("was ended because its parent process was killed"),
        }
    }
}
