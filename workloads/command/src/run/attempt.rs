//! One run of a command: starting it, reading what it prints, and ending it when it must end.

use std::{
    ffi::OsString,
    io,
    os::fd::AsFd,
    path::Path,
    time::{Duration, Instant},
};

use paceline_protocol::ChunkError;
use paceline_usercode::{Excerpt, Exit, Pipe, Program, StartError, Supervisor};
use paceline_workload::ChunkRun;
use rustix::io::Errno;

use super::{Setting, gathered::Gathered, output_dir};

/// How often a silent command's chunk is looked at.
const TICK: Duration = Duration::from_millis(50);
/// How often the files that a running command has written are measured.
const MEASURE_EVERY: Duration = Duration::from_secs(2);

/// Why a run does not count.
pub enum Interruption {
    /// The worker is leaving, or the lease is gone.
    Stopped,
    Failed(Box<ChunkError>),
}

impl From<ChunkError> for Interruption {
    fn from(error: ChunkError) -> Self {
        Self::Failed(Box::new(error))
    }
}

pub struct Attempt<'a> {
    pub run: &'a ChunkRun,
    pub setting: &'a Setting,
    pub arguments: &'a [OsString],
    /// How many items this run covers.
    pub items: u64,
    pub timeout: Option<Duration>,
}

impl Attempt<'_> {
    /// Runs the command, and adds what it gave to `gathered` if it succeeds.
    pub fn make(
        &self,
        supervisor: &mut Supervisor,
        buffer: &mut [u8],
        gathered: &mut Gathered,
    ) -> Result<(), Interruption> {
        let (stdout, stderr) = (
            Pipe::new().map_err(Interruption::Failed)?,
            Pipe::new().map_err(Interruption::Failed)?,
        );
        let program = Program {
            arguments: self.arguments,
            variables: &self.setting.variables,
            folder: self.setting.cwd.as_deref(),
            stdout: stdout.writer.as_fd(),
            stderr: stderr.writer.as_fd(),
            extra_files: &[],
        };
        supervisor
            .start(&program)
            .map_err(|error| self.explain(error))?;

        let mut log = Excerpt::default();
        let outcome = self.watch(supervisor, [&stdout, &stderr], buffer, gathered, &mut log);
        match outcome.and_then(|()| self.collect_files(gathered, &mut log)) {
            Ok(()) => {
                gathered.count(self.items, log);
                Ok(())
            }
            Err(Interruption::Stopped) => {
                supervisor.stop();
                Err(Interruption::Stopped)
            }
            Err(Interruption::Failed(mut error)) => {
                if let Some(Exit::Signal(signal)) = supervisor.stop() {
                    error.signal = Some(signal);
                }
                stderr.drain_into(buffer, &mut log);
                error.stderr = log.text();
                Err(Interruption::Failed(error))
            }
        }
    }

    fn watch(
        &self,
        supervisor: &mut Supervisor,
        [stdout, stderr]: [&Pipe; 2],
        buffer: &mut [u8],
        gathered: &mut Gathered,
        log: &mut Excerpt,
    ) -> Result<(), Interruption> {
        let started = Instant::now();
        let mut next_measure = MEASURE_EVERY;
        loop {
            let left = self
                .timeout
                .map_or(TICK, |timeout| timeout.saturating_sub(started.elapsed()));
            let exit = supervisor.wait(
                &[stdout.reader.as_fd(), stderr.reader.as_fd()],
                left.min(TICK),
            );
            stderr.drain_into(buffer, log);
            stdout
                .drain(buffer, |bytes| gathered.print(bytes))
                .map_err(|error| self.cannot_keep(&error))?;
            self.check_size(gathered.uncounted_bytes())?;
            match exit {
                Some(Exit::Code(0)) => return Ok(()),
                Some(exit) if exit.stops(self.run) => return Err(Interruption::Stopped),
                Some(exit) => return Err(exit.error(&self.name()).into()),
                None if self.run.is_stopped() => return Err(Interruption::Stopped),
                None => {}
            }
            let elapsed = started.elapsed();
            if let Some(timeout) = self.timeout.filter(|&timeout| elapsed >= timeout) {
                let cause = format!(
                    "{} timed out after {timeout:.1?} (timeout_seconds)",
                    self.name()
                );
                return Err(ChunkError::item(cause).into());
            }
            if elapsed >= next_measure {
                next_measure = elapsed + MEASURE_EVERY;
                // The command may be in the middle of changing its files.
                if let Ok(found) = output_dir::list(&self.setting.output_dir) {
                    self.check_size(gathered.uncounted_bytes().saturating_add(found.bytes()))?;
                }
            }
        }
    }

    fn collect_files(
        &self,
        gathered: &mut Gathered,
        log: &mut Excerpt,
    ) -> Result<(), Interruption> {
        let output_dir = &self.setting.output_dir;
        let found = output_dir::list(output_dir).map_err(|error| self.cannot_keep(&error))?;
        if found.is_empty {
            return Ok(());
        }
        self.check_size(gathered.uncounted_bytes().saturating_add(found.bytes()))?;
        for name in &found.skipped {
            log.push(
                format!("paceline: {name:?} is not a regular file, so it is not returned\n")
                    .as_bytes(),
            );
        }
        let kept = found
            .files
            .into_iter()
            .try_for_each(|file| gathered.add_file(output_dir, file));
        kept.and_then(|()| output_dir::empty(output_dir))
            .map_err(|error| self.cannot_keep(&error))
    }

    fn check_size(&self, bytes: u64) -> Result<(), Interruption> {
        let limit = self.setting.max_output_bytes;
        if bytes <= limit {
            return Ok(());
        }
        let cause = format!(
            "{} gave more output than the limit of {limit} bytes; raise max_output_bytes",
            self.name()
        );
        Err(ChunkError::item(cause).into())
    }

    /// The codes are the ones that a shell gives.
    fn explain(&self, error: StartError) -> ChunkError {
        let StartError::Program(error) = error else {
            return ChunkError::worker(error.to_string());
        };
        let (program, name) = (&self.arguments[0], self.name());
        let is_here = self
            .setting
            .cwd
            .as_deref()
            .unwrap_or(Path::new("."))
            .join(program)
            .is_file();
        let (exit_code, cause) = match Errno::from_io_error(&error) {
            Some(Errno::NOENT) if !is_here => {
                (127, "there is no such program on this worker".into())
            }
            Some(Errno::NOENT) if !name.contains('/') => {
                (127, format!("it is not on the PATH; write ./{name}"))
            }
            Some(Errno::NOENT) => (
                127,
                "the interpreter that it names is missing, or its lines end in CR LF".into(),
            ),
            Some(Errno::NOEXEC) => (
                126,
                "it is not a program for this machine; a script needs a #! line".into(),
            ),
            Some(Errno::ACCESS) => (126, "it is not executable".into()),
            _ => (126, error.to_string()),
        };
        let message = format!("cannot run {name}: {cause}");
        ChunkError {
            exit_code: Some(exit_code),
            stderr: Some(format!("{message}\n")),
            ..ChunkError::item(message)
        }
    }

    fn cannot_keep(&self, error: &io::Error) -> Interruption {
        ChunkError::item(format!(
            "cannot keep the output of {}: {error}",
            self.name()
        ))
        .into()
    }

    fn name(&self) -> String {
        self.arguments[0]
            .to_string_lossy()
            .chars()
            .take(200)
            .collect()
    }
}
