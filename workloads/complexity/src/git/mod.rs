//! Runs git's plumbing on the scheduler. None of it changes a user's repository or runs its programs.

mod export;
mod location;
mod mirror;

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::mpsc,
    time::Duration,
};

pub use location::Location;
use paceline_workload::{Error, Host};
use rustix::process::{Pid, Signal, kill_process_group};

const STDERR_BYTES: u64 = 16 << 10;
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// The operator's variables that would point git at another repository.
const MISLEADING: [&str; 7] = [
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
    folder: PathBuf,
    host: &'a dyn Host,
}

impl Git<'_> {
    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("git");
        command.arg("-C").arg(&self.folder).args([
            "-c",
            "safe.directory=*",
            "-c",
            "core.fsmonitor=false",
        ]);
        for name in MISLEADING {
            command.env_remove(name);
        }
        // With no protocol allowed, a partial clone cannot fetch into itself.
        command
            .env("GIT_ALLOW_PROTOCOL", "")
            .env("GIT_NO_LAZY_FETCH", "1")
            .env("GIT_NO_REPLACE_OBJECTS", "1");
        command.env(
            "GIT_CEILING_DIRECTORIES",
            self.folder.parent().unwrap_or(Path::new("/")),
        );
        command
            .env("GIT_FLUSH", "0")
            .env("LC_ALL", "C")
            .args(arguments);
        command
    }

    /// What a command prints, without its last newline.
    pub fn text(&self, arguments: &[&str]) -> Result<String, Error> {
        self.read(arguments, &[], |out| {
            Ok(io::read_to_string(out)?.trim_end().into())
        })
    }

    /// `read` must take all that the command prints.
    pub fn read<T>(
        &self,
        arguments: &[&str],
        input: &[u8],
        read: impl FnOnce(&mut dyn BufRead) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.run(self.command(arguments), input, read)
    }

    /// The command and its children are killed if the job ends, or `read` fails.
    fn run<T>(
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
        let (Some(mut stdin), Some(stdout), Some(mut stderr)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            unreachable!("all three are piped")
        };
        let (group, (done, is_done)) = (Pid::from_child(&child), mpsc::channel::<()>());
        let kill = move || kill_process_group(group, Signal::KILL).unwrap_or_default();
        let (value, complaint) = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            scope.spawn(move || {
                while is_done.recv_timeout(LOOK_EVERY) == Err(mpsc::RecvTimeoutError::Timeout) {
                    self.host.is_abandoned().then(kill);
                }
            });
            let complaint = scope.spawn(move || {
                let mut text = Vec::new();
                let _ = stderr
                    .by_ref()
                    .take(STDERR_BYTES)
                    .read_to_end(&mut text)
                    .and_then(|_| io::copy(&mut stderr, &mut io::sink()));
                text
            });
            let value =
                read(&mut BufReader::with_capacity(256 << 10, stdout)).inspect_err(|_| kill());
            let complaint = complaint.join().unwrap_or_default();
            drop(done);
            (value, complaint)
        });
        match (child.wait()?.code(), value) {
            (Some(0), value) | (None, value @ Err(_)) => value,
            (code, _) => Err(Error::Failed(cause(
                &String::from_utf8_lossy(&complaint),
                code,
            ))),
        }
    }
}

fn cause(stderr: &str, code: Option<i32>) -> String {
    let lines = stderr
        .lines()
        .map(|line| line.trim().trim_start_matches("fatal: "))
        .filter(|line| !line.is_empty());
    match (lines.take(3).collect::<Vec<_>>().join("; "), code) {
        (text, _) if !text.is_empty() => text,
        (_, Some(code)) => format!("git exited with code {code}"),
        (_, None) => "git was stopped".into(),
    }
}
