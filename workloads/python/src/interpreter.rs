//! A warm interpreter. `paceline._interpreter`, in the Python package, is the other end.
//!
//! Requests and replies are lines of JSON on a socket of their own, so nothing that a task prints can
//! disturb them.

use std::{
    ffi::OsString,
    io::{Read, Write},
    os::{fd::AsFd, unix::net::UnixStream},
    time::{Duration, Instant},
};

use paceline_protocol::{ChunkError, UserName};
use paceline_usercode::{Excerpt, JobFolder, Pipe, Program, Supervisor};
use paceline_workload::ChunkRun;
use serde::Deserialize;
use serde_json::Value;

use crate::results::Results;

/// Rises when this crate and the package can no longer understand each other.
pub const PROTOCOL: &str = "1";
const TICK: Duration = Duration::from_millis(10);

/// What two jobs must have in common to share an interpreter: the user, the files' digest and the variables.
pub type Identity = (Option<UserName>, Option<String>, Vec<(OsString, OsString)>);

/// The order of the fields matters: the process goes before its folder.
pub struct Interpreter {
    supervisor: Supervisor,
    channel: UnixStream,
    printed: Pipe,
    unread: Vec<u8>,
    buffer: Vec<u8>,
    pub identity: Identity,
    /// Holds the files that it imports from. It passes from job to job.
    pub home: JobFolder,
    /// What it is told of the job that `home` serves; null until that has been fetched.
    pub job: Value,
    pub results: Results,
    /// What it has printed since this was last taken.
    pub log: Excerpt,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Reply {
    /// False in the reply that says only that the function is loaded.
    pub is_last: bool,
    /// Its modules or its files have changed, so it has run nothing and is of no further use.
    pub is_stale: bool,
    pub error: Option<ChunkError>,
    pub value: Value,
}

/// Why there is no reply. The interpreter is of no further use.
pub enum Silence {
    Stopped,
    Failed(Box<ChunkError>),
}

impl Interpreter {
    pub fn start(
        arguments: &[OsString],
        identity: Identity,
        home: JobFolder,
    ) -> Result<Self, Box<ChunkError>> {
        let cannot = |error: &dyn std::error::Error| {
            ChunkError::worker(format!("cannot start {}: {error}", arguments[0].display()))
        };
        let (channel, far_end) = UnixStream::pair().map_err(|error| cannot(&error))?;
        let (printed, mut supervisor) = (Pipe::new()?, Supervisor::default());
        let results = Results::new(home.path()).map_err(|error| cannot(&error))?;
        let [file, tail] = results.files();
        let program = Program {
            arguments,
            variables: &identity.2,
            folder: Some(home.path()),
            stdout: printed.writer.as_fd(),
            stderr: printed.writer.as_fd(),
            extra_files: &[("PACELINE_CHANNEL", far_end.as_fd()), file, tail],
        };
        supervisor.start(&program).map_err(|error| cannot(&error))?;
        Ok(Self {
            supervisor,
            channel,
            printed,
            unread: vec![],
            buffer: vec![0; 64 << 10],
            identity,
            home,
            job: Value::Null,
            results,
            log: Excerpt::default(),
        })
    }

    /// One that has been idle for long leaves by itself, to give back its memory.
    pub fn is_alive(&mut self) -> bool {
        self.supervisor.wait(&[], Duration::ZERO).is_none()
    }

    /// If it has died, the wait for its reply says how.
    pub fn send(&mut self, request: &Value) {
        let _ = self
            .channel
            .set_nonblocking(false)
            .and_then(|()| self.channel.write_all(format!("{request}\n").as_bytes()));
        let _ = self.channel.set_nonblocking(true);
    }

    /// Waits for a reply. With each result, the next item's timeout begins.
    pub fn reply(&mut self, run: &ChunkRun) -> Result<Reply, Silence> {
        let timeout = run
            .chunk
            .context
            .as_ref()
            .and_then(|context| Duration::try_from_secs_f64(context.timeout_seconds?).ok());
        let (mut mark, mut since, mut is_hurried) = ((0, 0), Instant::now(), false);
        loop {
            if let Some(end) = self.unread.iter().position(|&byte| byte == b'\n') {
                self.printed.drain_into(&mut self.buffer, &mut self.log);
                let reply = serde_json::from_slice(self.unread.drain(..=end).as_slice());
                return reply.map_err(|error| {
                    self.give_up(ChunkError::item(format!(
                        "Python's reply makes no sense: {error}"
                    )))
                });
            }
            let exit = self
                .supervisor
                .wait(&[self.channel.as_fd(), self.printed.reader.as_fd()], TICK);
            self.printed.drain_into(&mut self.buffer, &mut self.log);
            match (self.channel.read(&mut self.buffer), exit) {
                (Ok(bytes @ 1..), None) => self.unread.extend(&self.buffer[..bytes]),
                (_, Some(exit)) if exit.stops(run) => return Err(Silence::Stopped),
                (_, Some(exit)) => return Err(self.give_up(exit.error("Python"))),
                // It has closed the socket, and should be about to end.
                (Ok(_), None) => {
                    let exit = self
                        .supervisor
                        .wait(&[], Duration::from_secs(5))
                        .or_else(|| self.supervisor.stop());
                    let error = exit
                        .filter(|exit| !exit.stops(run))
                        .map(|exit| exit.error("Python"));
                    return Err(error.map_or(Silence::Stopped, |error| self.give_up(error)));
                }
                (Err(_), None) if run.is_stopped() => {
                    self.supervisor.stop();
                    return Err(Silence::Stopped);
                }
                (Err(_), None) => {}
            }
            if run.is_recalled() && !std::mem::replace(&mut is_hurried, true) {
                self.send(&Value::Null);
            }
            let Some(timeout) = timeout else { continue };
            let now = self.results.mark().unwrap_or(mark);
            if std::mem::replace(&mut mark, now) != now {
                since = Instant::now();
            } else if since.elapsed() >= timeout {
                return Err(self.give_up(ChunkError::item(format!(
                    "the function timed out after {timeout:.1?} (timeout_seconds)"
                ))));
            }
        }
    }

    fn give_up(&mut self, error: ChunkError) -> Silence {
        self.supervisor.stop();
        self.printed.drain_into(&mut self.buffer, &mut self.log);
        Silence::Failed(error.into())
    }
}
