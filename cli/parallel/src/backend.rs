//! What runs the tasks: this machine, or a fleet.
//!
//! A *task* is one shell command with its placeholders filled in. GNU parallel calls that a job, but
//! here a job is what a scheduler has: all the tasks of one command line.

use std::{
    ffi::OsString,
    fs::File,
    path::PathBuf,
    sync::Arc,
    time::{Duration, SystemTime},
};

/// Makes the backend for a run. It gives `None` if no scheduler is configured, and the tasks then run on this machine.
pub type Connect<'a> =
    &'a dyn Fn(&RunSettings, EventSink) -> anyhow::Result<Option<Box<dyn Backend>>>;

/// Takes a backend's events, from any thread. It blocks while the printing of earlier ones is far behind.
pub type EventSink = Arc<dyn Fn(Event) + Send + Sync>;

/// Runs tasks, and sends exactly one [`Event::Ended`] for each unless the run is aborted or broken.
pub trait Backend: Send {
    /// How many tasks it can run at once. It is at least 1.
    fn slots(&self) -> usize;

    /// Says, before the first task, what follows from [`Self::slots`]: the most tasks that may run at once.
    /// `None` is as many as there are slots at any time.
    fn set_most_running(&mut self, most_running: Option<usize>);

    /// Takes a task, and starts it when there is room. It does not block.
    fn submit(&mut self, task: Task);

    /// Says that no more tasks will come.
    fn close(&mut self);

    /// Returns once the backend has tidied up. Any tasks that have not ended are killed.
    fn finish(self: Box<Self>);
}

/// What is the same for all the tasks of a run.
#[derive(Clone, Debug, Default)]
pub struct RunSettings {
    /// The command as the user wrote it, with its placeholders. It is empty if each input line is a command.
    pub command: Vec<u8>,
    /// The path of the user's shell.
    pub shell: PathBuf,
    /// The variables and exported functions that a worker needs beside its own.
    pub variables: Vec<(OsString, OsString)>,
    /// How often a task that fails is run in all. It is at least 1.
    pub attempts: u32,
    pub timeout: Option<Duration>,
    /// The least time between two starts.
    pub delay: Option<Duration>,
    /// A task starts only where this much memory is free.
    pub free_memory_bytes: Option<u64>,
    /// Whether [`Event::Printed`] is wanted.
    pub wants_live_output: bool,
    /// Whether tasks run in a private folder on a worker, which holds the files that are sent.
    pub has_private_folder: bool,
    /// The files that every task needs.
    pub base_files: Vec<SentFile>,
    /// Paceline's own options in their order, each without its dashes and with its value, such as `("label", "gpu")`.
    pub fleet_options: Vec<(String, OsString)>,
}

/// A file or a folder on this machine, and its relative name in a worker's private folder.
#[derive(Clone, Debug, PartialEq)]
pub struct SentFile {
    pub path: PathBuf,
    pub name: PathBuf,
}

/// One shell command.
#[derive(Clone, Debug, Default)]
pub struct Task {
    /// Its position in the input, from 1. The command sees it as `$PARALLEL_SEQ`.
    pub number: u64,
    /// What the command sees as `$PARALLEL_JOBSLOT`, from 1. With `None`, the backend chooses.
    pub slot: Option<u32>,
    pub command: Vec<u8>,
    /// The folder to run in, which is made if it is missing. It may be relative to the usual one.
    pub folder: Option<PathBuf>,
    /// With `None`, its standard input is empty.
    pub input: Option<Input>,
    /// The files that only this task needs.
    pub sent_files: Vec<SentFile>,
    /// The files to bring back from a worker's private folder, each to its `path`.
    pub returned_files: Vec<SentFile>,
}

/// A task's standard input.
#[derive(Clone, Debug)]
pub enum Input {
    Bytes(Arc<Vec<u8>>),
    /// A header, and then a range of a file's bytes.
    FilePart {
        header: Arc<Vec<u8>>,
        file: Arc<File>,
        offset: u64,
        bytes: u64,
    },
}

pub enum Event {
    /// A running task has printed these bytes, which follow all that it is known to have printed.
    Printed {
        number: u64,
        stream: Stream,
        bytes: Vec<u8>,
    },
    Ended(Box<Ending>),
    /// Something that the user must be told, such as why no task starts.
    Warning(String),
    /// The run cannot go on.
    Broken(anyhow::Error),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Stdout,
    Stderr,
}

/// The last attempt at a task.
pub struct Ending {
    pub number: u64,
    /// The worker's name, or `None` for this machine.
    pub worker_name: Option<String>,
    pub started_at: SystemTime,
    pub took: Duration,
    pub exit: Exit,
    /// What it printed, without what [`Event::Printed`] has given.
    pub stdout: Captured,
    pub stderr: Captured,
    /// The size of the files that went to its worker, and of those that came back.
    pub sent_bytes: u64,
    pub returned_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Code(i32),
    Signal(i32),
    /// It was killed with this signal because its time was up.
    TimedOut(i32),
}

/// What a task printed.
pub enum Captured {
    Bytes(Vec<u8>),
    /// All of a nameless file, wherever its position is.
    File(File),
}
