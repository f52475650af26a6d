//! The processes of the running tasks. Each leads a process group, so a signal reaches its children too.

use std::{
    collections::HashMap,
    io,
    os::unix::process::{CommandExt, ExitStatusExt},
    process::{Child, Command},
    thread,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock};
use rustix::process::{Pid, Signal, kill_process_group, test_kill_process_group};

use crate::backend::Exit;

/// The signals that end a task, each with the milliseconds that it gets to react.
const TERMINATION: [(Signal, u64); 4] = [
    (Signal::TERM, 200),
    (Signal::TERM, 100),
    (Signal::TERM, 50),
    (Signal::KILL, 25),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KillReason {
    Timeout,
    Memory,
}

struct Running {
    started_at: Instant,
    kill_reason: Option<KillReason>,
}

#[derive(Default)]
pub struct Processes {
    /// Each start holds this for reading, so that stopping cannot miss a process that is being started.
    is_stopped: RwLock<bool>,
    running: Mutex<HashMap<Pid, Running>>,
}

impl Processes {
    pub fn spawn(&self, command: &mut Command) -> io::Result<Child> {
        let is_stopped = self.is_stopped.read();
        if *is_stopped {
            return Err(io::Error::other("the run is over"));
        }
        let child = command.process_group(0).spawn()?;
        let running = Running {
            started_at: Instant::now(),
            kill_reason: None,
        };
        self.running.lock().insert(Pid::from_child(&child), running);
        Ok(child)
    }

    pub fn wait(&self, mut child: Child) -> io::Result<Exit> {
        let status = child.wait();
        let running = self.running.lock().remove(&Pid::from_child(&child));
        let status = status?;
        Ok(
            match (running.and_then(|r| r.kill_reason), status.signal()) {
                (Some(KillReason::Timeout), signal) => Exit::TimedOut(signal.unwrap_or(0)),
                (_, Some(signal)) => Exit::Signal(signal),
                (Some(KillReason::Memory), None) => Exit::Signal(Signal::TERM.as_raw()),
                (None, None) => Exit::Code(status.code().unwrap_or_default()),
            },
        )
    }

    pub fn is_stopped(&self) -> bool {
        *self.is_stopped.read()
    }

    /// Kills every running task, and lets none start. What ended tasks left in the background lives on.
    pub fn stop(&self) {
        *self.is_stopped.write() = true;
        terminate(self.groups());
    }

    pub fn signal_all(&self, signal: Signal) {
        for group in self.groups() {
            // It may have ended meanwhile.
            let _ = kill_process_group(group, signal);
        }
    }

    fn groups(&self) -> Vec<Pid> {
        self.running.lock().keys().copied().collect()
    }

    /// Marks the tasks that have run for longer than `limit`, and gives those that were not marked before.
    pub(super) fn mark_overdue(&self, limit: Duration) -> Vec<Pid> {
        let mut overdue = Vec::new();
        for (group, running) in self.running.lock().iter_mut() {
            if running.kill_reason.is_none() && running.started_at.elapsed() > limit {
                running.kill_reason = Some(KillReason::Timeout);
                overdue.push(*group);
            }
        }
        overdue
    }

    /// Marks the task that started last, to be killed for its memory.
    pub(super) fn mark_youngest(&self) -> Option<Pid> {
        let mut all = self.running.lock();
        let (group, running) = all
            .iter_mut()
            .max_by_key(|(_, running)| running.started_at)?;
        running.kill_reason = Some(KillReason::Memory);
        Some(*group)
    }
}

/// Asks the groups to end, and then makes them. It returns as soon as they are gone.
pub fn terminate(mut groups: Vec<Pid>) {
    for (signal, milliseconds) in TERMINATION {
        groups.retain(|group| kill_process_group(*group, signal).is_ok());
        let deadline = Instant::now() + Duration::from_millis(milliseconds);
        while !groups.is_empty() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(2));
            groups.retain(|group| test_kill_process_group(*group).is_ok());
        }
    }
}
