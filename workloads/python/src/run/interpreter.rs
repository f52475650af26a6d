//! An interpreter's process. `paceline._interpreter`, in the Python package, is what it runs.
//!
//! Messages and replies are lines of JSON on a socket of their own, so nothing that a task prints
//! can disturb them.

use std::{
    error::Error,
    io::{Read, Write},
    mem,
    os::{fd::AsFd, unix::net::UnixStream},
    path::Path,
    sync::Arc,
    time::Duration,
};

use paceline_protocol::{ChunkError, LogStream};
use paceline_usercode::{ChunkLog, Excerpt, Exit, LiveLog, Pipe, Program, Supervisor, Workspace};
use paceline_workload::ChunkRun;

use super::{
    fetch::Fetcher,
    launch::Launch,
    messages::{Message, Reply},
    results::Results,
};

/// The longest that [`Interpreter::poll`] waits while the interpreter runs.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How long an interpreter that has closed its socket has to end by itself.
const EXIT_GRACE_PERIOD: Duration = Duration::from_secs(5);
const READ_BYTES: usize = 64 << 10;

/// A running Python. Dropping it kills the process.
pub struct Interpreter {
    supervisor: Supervisor,
    /// How the process ended. It is reported only after the replies that were sent before it.
    exit: Option<Exit>,
    /// The socket for messages and replies.
    channel: UnixStream,
    /// What has come on `channel` and is not yet parsed.
    unparsed: Vec<u8>,
    stdout: Pipe,
    stderr: Pipe,
    /// What has come on both pipes since [`Interpreter::take_log`], before the running item.
    pub log: ChunkLog,
    /// What has come on both pipes since the running item was seen to begin.
    item_log: Excerpt,
    /// Set while it runs a chunk.
    pub live_log: Option<LiveLog>,
    /// Room for one read from `channel` or a pipe.
    buffer: Vec<u8>,
    pub results: Results,
    pub fetcher: Fetcher,
}

/// Why there is no reply. The interpreter has ended.
pub enum NoReply {
    /// The chunk was stopped.
    Stopped,
    /// The interpreter died, or was killed for a fault of its item.
    Died(Box<ChunkError>),
}

impl Interpreter {
    pub fn start(
        launch: &Launch,
        folder: &Path,
        workspace: &Arc<Workspace>,
    ) -> Result<Self, Box<ChunkError>> {
        let Launch { command, variables } = launch;
        let cannot_start = |error: &dyn Error| {
            ChunkError::worker(format!("cannot start {}: {error}", command[0].display()))
        };
        let (channel, far_end) = UnixStream::pair().map_err(|error| cannot_start(&error))?;
        let stdout = Pipe::new()?;
        let stderr = Pipe::new()?;
        let (fetcher, fetch_end) = Fetcher::new(workspace).map_err(|error| cannot_start(&error))?;
        let results = Results::new(folder).map_err(|error| cannot_start(&error))?;
        let program = Program {
            arguments: command,
            variables,
            folder: Some(folder),
            stdin: None,
            stdout: stdout.writer.as_fd(),
            stderr: stderr.writer.as_fd(),
            extra_files: &[
                ("PACELINE_CHANNEL", far_end.as_fd()),
                ("PACELINE_RESULTS", results.file().as_fd()),
                ("PACELINE_RESULTS_TAIL", results.tail().as_fd()),
                ("PACELINE_RESULTS_RUN", results.open_run().as_fd()),
                ("PACELINE_FETCH", fetch_end.as_fd()),
            ],
        };
        let mut supervisor = Supervisor::default();
        supervisor
            .start(&program)
            .map_err(|error| cannot_start(&error))?;
        Ok(Self {
            supervisor,
            exit: None,
            channel,
            unparsed: Vec::new(),
            stdout,
            stderr,
            log: ChunkLog::default(),
            item_log: Excerpt::default(),
            live_log: None,
            buffer: vec![0; READ_BYTES],
            results,
            fetcher,
        })
    }

    /// An interpreter that has been idle for long ends by itself, to give back its memory.
    pub fn is_alive(&mut self) -> bool {
        self.exit.is_none() && self.supervisor.wait(&[], Duration::ZERO).is_none()
    }

    /// The process whose descendants are the interpreter and all that it has started.
    pub fn ancestor(&self) -> Option<u32> {
        self.supervisor.ancestor()
    }

    /// Errors are ignored: if the interpreter has died, [`Interpreter::poll`] says how.
    pub fn send(&mut self, message: &Message<'_>) {
        let mut line = serde_json::to_vec(message).expect("plain data");
        line.push(b'\n');
        if self.channel.set_nonblocking(false).is_ok() {
            let _ = self.channel.write_all(&line);
        }
        let _ = self.channel.set_nonblocking(true);
    }

    /// Waits a moment for a reply. If the chunk is stopped, this stops the interpreter.
    pub fn poll(&mut self, run: &ChunkRun) -> Result<Option<Reply>, NoReply> {
        if self.exit.is_none() && !self.unparsed.contains(&b'\n') {
            self.receive(run)?;
        }
        let Some(end) = self.unparsed.iter().position(|&byte| byte == b'\n') else {
            return match self.exit {
                Some(exit) => Err(self.explain(exit, run)),
                None => Ok(None),
            };
        };
        self.read_output();
        let reply = serde_json::from_slice(&self.unparsed[..end]);
        self.unparsed.drain(..=end);
        match reply {
            Ok(reply) => Ok(Some(reply)),
            Err(error) => {
                let cause = format!("Python's reply makes no sense: {error}");
                Err(self.kill(ChunkError::item(cause)))
            }
        }
    }

    /// What the interpreter has printed since the last call, unless that is nothing.
    pub fn take_log(&mut self) -> Option<String> {
        self.end_item_log();
        self.live_log = None;
        mem::take(&mut self.log).into_text()
    }

    /// Gives what is printed from now on an excerpt of its own.
    pub fn end_item_log(&mut self) {
        self.log.add(&mem::take(&mut self.item_log));
    }

    /// Ends the process, if it still runs, because its item has failed with this error.
    pub fn kill(&mut self, error: ChunkError) -> NoReply {
        self.supervisor.stop();
        self.read_output();
        NoReply::Died(error.into())
    }

    /// The same as [`Interpreter::kill`], but gives the process no time to tidy up.
    pub fn kill_at_once(&mut self, error: ChunkError) -> NoReply {
        self.supervisor.kill();
        self.kill(error)
    }

    /// Ends the process because its chunk is stopped.
    pub fn stop(&mut self) -> NoReply {
        self.supervisor.stop();
        NoReply::Stopped
    }

    /// Waits a moment for the interpreter to write or to end, reads what it has written, and
    /// fetches what it has asked for.
    fn receive(&mut self, run: &ChunkRun) -> Result<(), NoReply> {
        let sources = [
            self.channel.as_fd(),
            self.stdout.reader.as_fd(),
            self.stderr.reader.as_fd(),
            self.fetcher.socket(),
        ];
        self.exit = self.supervisor.wait(&sources, POLL_INTERVAL);
        self.read_output();
        if self.exit.is_some() {
            // Its last replies say how far it got, and so whose fault its end is. The socket of a
            // dead process may end with an error, which comes after all that was written.
            let _ = self.channel.read_to_end(&mut self.unparsed);
            return Ok(());
        }
        self.fetcher.serve(run);
        match self.channel.read(&mut self.buffer) {
            Ok(0) => Err(self.wait_for_exit(run)),
            Ok(bytes) => {
                self.unparsed.extend(&self.buffer[..bytes]);
                Ok(())
            }
            Err(_) if run.is_stopped() => Err(self.stop()),
            Err(_) => Ok(()),
        }
    }

    /// An interpreter that has closed its socket should be about to end.
    fn wait_for_exit(&mut self, run: &ChunkRun) -> NoReply {
        let exit = self.supervisor.wait(&[], EXIT_GRACE_PERIOD);
        match exit.or_else(|| self.supervisor.stop()) {
            Some(exit) => self.explain(exit, run),
            None => NoReply::Stopped,
        }
    }

    /// An exit is the item's failure, unless it is part of stopping the chunk.
    fn explain(&mut self, exit: Exit, run: &ChunkRun) -> NoReply {
        if exit.stops(run) {
            return NoReply::Stopped;
        }
        self.kill(exit.error("Python"))
    }

    fn read_output(&mut self) {
        // A log that cannot be read is no reason to fail an item.
        for (pipe, stream) in [
            (&self.stdout, LogStream::Stdout),
            (&self.stderr, LogStream::Stderr),
        ] {
            let _ = pipe.drain(&mut self.buffer, |bytes| {
                self.item_log.push(bytes);
                if let Some(live_log) = &mut self.live_log {
                    live_log.add(stream, bytes);
                }
            });
        }
        if let Some(live_log) = &mut self.live_log {
            live_log.send_if_due();
        }
    }
}
