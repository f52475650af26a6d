//! Runs git's plumbing on the scheduler. None of it changes a user's repository or runs its
//! programs.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{ChildStderr, Command, Stdio},
    sync::mpsc,
    time::Duration,
};

use paceline_workload::{Error, Host};
use rustix::process::{Pid, Signal, kill_process_group};

/// How much of what git says on standard error is kept.
const STDERR_BYTES: u64 = 16 << 10;
/// How often a wait looks at whether the job has ended.
pub const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// The operator's variables that would point git at another repository, or change what an argument means.
const REMOVED_VARIABLES: [&str; 11] = [
    "GIT_GLOB_PATHSPECS",
    "GIT_NOGLOB_PATHSPECS",
    "GIT_LITERAL_PATHSPECS",
    "GIT_DEFAULT_HASH",
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_NAMESPACE",
];

/// A repository on the scheduler's disk, for one job.
pub struct Git<'a> {
    pub(super) folder: PathBuf,
    /// The folder inside the checkout that the job named, with a last `/`. It is empty for the whole repository.
    pub subfolder: String,
    pub(super) host: &'a dyn Host,
}

impl Git<'_> {
    /// A git command for this repository, which reaches no network.
    pub(super) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("git");
        command.arg("-C").arg(&self.folder);
        command.args(["-c", "safe.directory=*", "-c", "core.fsmonitor=false"]);
        command.args(["-c", "safe.bareRepository=all"]);
        command.args(["-c", "core.hooksPath=/dev/null"]);
        command.args(arguments);
        for name in REMOVED_VARIABLES {
            command.env_remove(name);
        }
        // With no protocol allowed, a partial clone cannot fetch into itself.
        command.env("GIT_ALLOW_PROTOCOL", "");
        command.env("GIT_NO_LAZY_FETCH", "1");
        command.env("GIT_NO_REPLACE_OBJECTS", "1");
        // The folder has been checked, and git must not go on to a repository above it.
        let parent = self.folder.parent().unwrap_or(Path::new("/"));
        command.env("GIT_CEILING_DIRECTORIES", parent);
        command.env("GIT_FLUSH", "0");
        command.env("LC_ALL", "C");
        command
    }

    /// What a command prints, without its last newline.
    pub fn text(&self, arguments: &[&str]) -> Result<String, Error> {
        self.read(arguments, &[], |out| {
            Ok(io::read_to_string(out)?.trim_end().into())
        })
    }

    /// Whether the repository was cloned with `--filter`, and so may lack objects.
    pub fn is_partial_clone(&self) -> bool {
        let settings = r"^(extensions\.partialclone|remote\..*\.promisor)$";
        self.text(&["config", "--get-regexp", settings]).is_ok()
    }

    /// Runs git with `input` on its standard input. `read` must take all that it prints.
    pub fn read<T>(
        &self,
        arguments: &[&str],
        input: &[u8],
        read: impl FnOnce(&mut dyn BufRead) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.run(self.command(arguments), input, read)
    }

    /// As [`Git::read`]. The command and its children are killed if the job ends, or `read` fails.
    pub(super) fn run<T>(
        &self,
        mut command: Command,
        input: &[u8],
        read: impl FnOnce(&mut dyn BufRead) -> Result<T, Error>,
    ) -> Result<T, Error> {
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0);
        let mut child = command.spawn().map_err(|error| {
            Error::Failed(format!(
                "the scheduler cannot run git ({error}); install git on its machine"
            ))
        })?;
        let mut stdin = child.stdin.take().expect("a pipe");
        let stdout = child.stdout.take().expect("a pipe");
        let stderr = child.stderr.take().expect("a pipe");
        let group = Pid::from_child(&child);
        let kill = move || {
            // The group may have ended by itself.
            let _ = kill_process_group(group, Signal::KILL);
        };
        // Nothing is sent. Dropping the sender ends the thread that watches the job.
        let (running, has_finished) = mpsc::channel::<()>();
        let mut error_text = String::new();
        let value = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            scope.spawn(move || {
                while has_finished.recv_timeout(POLL_INTERVAL)
                    == Err(mpsc::RecvTimeoutError::Timeout)
                {
                    if self.host.is_abandoned() {
                        kill();
                    }
                }
            });
            let error_reader = scope.spawn(move || read_errors(stderr));
            let value = read(&mut BufReader::with_capacity(256 << 10, stdout));
            if value.is_err() {
                kill();
            }
            error_text = error_reader.join().unwrap_or_default();
            drop(running);
            value
        });
        match child.wait()?.code() {
            Some(0) => value,
            // Git was killed because `read` failed, so that failure is the cause.
            None if value.is_err() => value,
            code => Err(Error::Failed(cause(&error_text, code))),
        }
    }
}

/// The start of git's standard error. The rest is read and dropped, so that git never blocks on it.
fn read_errors(mut stderr: ChildStderr) -> String {
    let mut text = Vec::new();
    let kept = stderr.by_ref().take(STDERR_BYTES).read_to_end(&mut text);
    if kept.is_ok() {
        let _ = io::copy(&mut stderr, &mut io::sink());
    }
    String::from_utf8_lossy(&text).into_owned()
}

/// Why git failed: its first few lines of errors, or else how it ended.
fn cause(stderr: &str, code: Option<i32>) -> String {
    let lines: Vec<_> = stderr
        .lines()
        .map(|line| line.trim().trim_start_matches("fatal: "))
        .filter(|line| !line.is_empty())
        .take(3)
        .collect();
    if !lines.is_empty() {
        return lines.join("; ");
    }
    match code {
        Some(code) => format!("git exited with code {code}"),
        None => "git was stopped".into(),
    }
}
