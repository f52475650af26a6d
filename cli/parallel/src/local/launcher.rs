//! Runs one attempt at one task.

use std::{
    env,
    ffi::OsStr,
    fs::{self, File},
    io,
    os::unix::{ffi::OsStrExt, fs::FileExt},
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::Arc,
    thread,
    time::{Duration, Instant, SystemTime},
};

use anyhow::Context;

use super::{
    processes::Processes,
    shortcut::Shortcuts,
    streaming::{feed, relay},
};
use crate::{
    backend::{Captured, Ending, Event, EventSink, Exit, Task},
    options::Options,
    output::Mode,
    temporary::nameless_file,
};

/// Output up to this size is passed on in memory, so that its file can be closed at once.
const SMALL_OUTPUT_BYTES: u64 = 1 << 16;

/// For how long a start is tried again while the system has no process to spare.
const BUSY_SYSTEM_PATIENCE: Duration = Duration::from_secs(10);

pub struct Launcher {
    shell: PathBuf,
    shortcuts: Option<Shortcuts>,
    mode: Mode,
    temporary_folder: PathBuf,
    /// Whether the tasks get that folder as `$TMPDIR`.
    exports_temporary_folder: bool,
    pub(super) processes: Arc<Processes>,
    pub(super) events: EventSink,
}

/// The files that take a task's standard output and standard error.
type OutputFiles = Option<[File; 2]>;

impl Launcher {
    pub fn new(
        options: &Options,
        shell: PathBuf,
        processes: Arc<Processes>,
        events: EventSink,
    ) -> Self {
        Self {
            shortcuts: Shortcuts::for_shell(&shell),
            shell,
            mode: Mode::of(options),
            temporary_folder: options.running.temporary_folder(),
            exports_temporary_folder: options.has("tmpdir"),
            processes,
            events,
        }
    }

    pub(super) fn attempt(&self, task: &Task) -> anyhow::Result<Ending> {
        let start = Instant::now();
        let mut ending = Ending {
            number: task.number,
            worker_name: None,
            started_at: SystemTime::now(),
            took: Duration::ZERO,
            exit: Exit::Code(0),
            stdout: Captured::Bytes(Vec::new()),
            stderr: Captured::Bytes(Vec::new()),
            sent_bytes: 0,
            returned_bytes: 0,
        };
        if let Some(folder) = &task.folder {
            let made = fs::create_dir_all(folder);
            made.with_context(|| {
                format!("cannot make the folder {} for --workdir", folder.display())
            })?;
        }
        self.run_process(task, &mut ending)?;
        ending.took = start.elapsed();
        Ok(ending)
    }

    fn run_process(&self, task: &Task, ending: &mut Ending) -> anyhow::Result<()> {
        let new_file = || nameless_file(&self.temporary_folder);
        let files = match self.mode {
            Mode::Grouped => Some([new_file()?, new_file()?]),
            Mode::Lines | Mode::Ungrouped => None,
        };
        let mut child = self.start(task, &files)?;
        if let (Some(stdin), Some(input)) = (child.stdin.take(), task.input.clone()) {
            let events = self.events.clone();
            let failed = move |error| {
                let error = anyhow::Error::new(error).context("cannot give a task its input");
                events(Event::Broken(error));
            };
            feed(stdin, input, failed).context("cannot start a thread. Lower -j")?;
        }
        if self.mode == Mode::Lines {
            let number = task.number;
            let printed = |stream, bytes| {
                (self.events)(Event::Printed {
                    number,
                    stream,
                    bytes,
                })
            };
            relay(&mut child, printed).context("cannot read a task's output")?;
        }
        ending.exit = self
            .processes
            .wait(child)
            .context("cannot wait for a task")?;
        if let Some([stdout, stderr]) = files {
            ending.stdout = captured(stdout)?;
            ending.stderr = captured(stderr)?;
        }
        Ok(())
    }

    /// If a program cannot be started directly, the shell runs it or says why it cannot.
    fn start(&self, task: &Task, files: &OutputFiles) -> anyhow::Result<Child> {
        // In another folder, the shell would find other programs and set other variables.
        let shortcuts = self.shortcuts.as_ref().filter(|_| task.folder.is_none());
        if let Some(program) = shortcuts.and_then(|shortcuts| shortcuts.program(&task.command))
            && let Ok(child) = self.spawn(program, task, files)
        {
            return Ok(child);
        }
        let deadline = Instant::now() + BUSY_SYSTEM_PATIENCE;
        loop {
            let mut shell = Command::new(&self.shell);
            shell.arg("-c").arg(OsStr::from_bytes(&task.command));
            match self.spawn(shell, task, files) {
                Err(error)
                    if error.kind() == io::ErrorKind::WouldBlock && Instant::now() < deadline =>
                {
                    thread::sleep(Duration::from_millis(50));
                }
                started => {
                    let place = task.folder.as_deref().unwrap_or(".".as_ref());
                    let shell = self.shell.display();
                    return started
                        .with_context(|| format!("cannot start {shell} in {}", place.display()));
                }
            }
        }
    }

    fn spawn(&self, mut command: Command, task: &Task, files: &OutputFiles) -> io::Result<Child> {
        let slot = task.slot.unwrap_or(1);
        command.env("PARALLEL_SEQ", task.number.to_string());
        command.env("PARALLEL_JOBSLOT", slot.to_string());
        command.env("PARALLEL_PID", std::process::id().to_string());
        command.env("PARALLEL_SSHHOST", ":");
        command.env("PARALLEL_SSHLOGIN", ":");
        if self.exports_temporary_folder {
            command.env("TMPDIR", &self.temporary_folder);
        }
        if let Some(folder) = &task.folder {
            command.current_dir(folder);
            command.env("OLDPWD", env::current_dir()?);
        }
        command.stdin(if task.input.is_some() {
            Stdio::piped()
        } else {
            Stdio::null()
        });
        if let Some([stdout, stderr]) = files {
            command
                .stdout(stdout.try_clone()?)
                .stderr(stderr.try_clone()?);
        } else if self.mode == Mode::Lines {
            command.stdout(Stdio::piped()).stderr(Stdio::piped());
        }
        self.processes.spawn(&mut command)
    }
}

fn captured(file: File) -> io::Result<Captured> {
    let length = file.metadata()?.len();
    if length > SMALL_OUTPUT_BYTES {
        return Ok(Captured::File(file));
    }
    let mut bytes = vec![0; length as usize];
    if length > 0 {
        let read = file.read_at(&mut bytes, 0)?;
        bytes.truncate(read);
    }
    Ok(Captured::Bytes(bytes))
}
