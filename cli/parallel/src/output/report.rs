//! What is recorded about a task, in the job log and in a table of results.

use std::time::{Duration, SystemTime};

use super::result_files::ResultFiles;
use crate::{
    backend::{Ending, Exit},
    bytes::Bytes,
    input::Record,
};

/// The columns that the job log and a table of results start with.
pub const COLUMNS: [&str; 9] = [
    "Seq",
    "Host",
    "Starttime",
    "JobRuntime",
    "Send",
    "Receive",
    "Exitval",
    "Signal",
    "Command",
];

/// The exit value in the records for a task that was killed because its time was up.
const TIMED_OUT: i32 = -1;

/// The exit value in the records for a task that `{choose_k}` or `{uniq}` left out.
pub const SKIPPED: i32 = -2;

/// What is known of a task before it runs.
#[derive(Debug, Default)]
pub struct Label {
    pub number: u64,
    pub command: Bytes,
    /// What each line of its output starts with. It may be empty.
    pub tag: Bytes,
    /// Its arguments, if a table of results needs them.
    pub arguments: Record,
    pub result_files: Option<ResultFiles>,
    /// The size of the block that `--pipe` gives it.
    pub input_bytes: u64,
}

/// How a task ended.
pub struct Outcome {
    pub worker_name: Option<String>,
    pub started_at: SystemTime,
    pub took: Duration,
    pub exit_value: i32,
    pub signal: i32,
    pub sent_bytes: u64,
    pub received_bytes: u64,
}

impl Outcome {
    pub fn of(ending: &Ending) -> Self {
        let (exit_value, signal) = match ending.exit {
            Exit::Code(code) => (code, 0),
            Exit::Signal(signal) => (0, signal),
            Exit::TimedOut(signal) => (TIMED_OUT, signal),
        };
        Self {
            worker_name: ending.worker_name.clone(),
            started_at: ending.started_at,
            took: ending.took,
            exit_value,
            signal,
            sent_bytes: ending.sent_bytes,
            received_bytes: ending.returned_bytes,
        }
    }

    /// For a task that was not run.
    pub fn without_running(exit_value: i32) -> Self {
        Self {
            worker_name: None,
            started_at: SystemTime::now(),
            took: Duration::ZERO,
            exit_value,
            signal: 0,
            sent_bytes: 0,
            received_bytes: 0,
        }
    }

    /// The values of [`COLUMNS`]. The run time is padded to `time_width`.
    pub fn fields(&self, label: &Label, time_width: usize) -> [Bytes; 9] {
        let since_epoch = self.started_at.duration_since(SystemTime::UNIX_EPOCH);
        [
            label.number.to_string().into(),
            self.worker_name.as_deref().unwrap_or(":").into(),
            format!("{:.3}", since_epoch.unwrap_or_default().as_secs_f64()).into(),
            format!("{:time_width$.3}", self.took.as_secs_f64()).into(),
            self.sent_bytes.max(label.input_bytes).to_string().into(),
            self.received_bytes.to_string().into(),
            self.exit_value.to_string().into(),
            self.signal.to_string().into(),
            label.command.clone(),
        ]
    }
}
