//! The backend for this machine: a thread for each job slot that is in use.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        mpsc::{self, Receiver, Sender},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use anyhow::Context;
use rustix::process::{Resource, getrlimit};

use super::{launcher::Launcher, memory, watchdog::Watchdog};
use crate::{
    backend::{Backend, Ending, Event, Exit, Task},
    options::RunOptions,
};

/// The most tasks that can run at once with this process's limits on open files and processes.
pub fn most_slots() -> usize {
    const FILES_FOR_A_TASK: u64 = 4;
    const OTHER_FILES: u64 = 16;
    /// A task has a thread here, one that writes its input, a shell and a program.
    const PROCESSES_FOR_A_TASK: u64 = 4;
    /// Each thread takes a few of the memory mappings, of which a process has 65,530.
    const MOST: u64 = 8000;
    let limit = |resource| getrlimit(resource).current.unwrap_or(u64::MAX);
    let by_files = limit(Resource::Nofile).saturating_sub(OTHER_FILES) / FILES_FOR_A_TASK;
    let by_processes = limit(Resource::Nproc) / PROCESSES_FOR_A_TASK;
    by_files.min(by_processes).clamp(1, MOST) as usize
}

/// It has no queue. Each task must come with a slot that is free, and starts at once.
pub struct Local {
    shared: Arc<Shared>,
    /// The way to each slot's thread.
    slots: HashMap<Option<u32>, Sender<Task>>,
    watchdog_thread: Option<JoinHandle<()>>,
}

struct Shared {
    launcher: Launcher,
    watchdog: Option<Watchdog>,
    options: RunOptions,
}

impl Local {
    pub fn new(launcher: Launcher, options: &RunOptions) -> Self {
        let shared = Arc::new(Shared {
            launcher,
            watchdog: Watchdog::if_needed(options),
            options: options.clone(),
        });
        let watched = shared.clone();
        let watchdog_thread = shared
            .watchdog
            .is_some()
            .then(|| thread::spawn(move || watched.watch()));
        Self {
            shared,
            slots: HashMap::new(),
            watchdog_thread,
        }
    }

    fn send(&mut self, task: Task) -> anyhow::Result<()> {
        if !self.slots.contains_key(&task.slot) {
            let (sender, tasks) = mpsc::channel();
            let shared = self.shared.clone();
            let started = thread::Builder::new().spawn(move || shared.serve(tasks));
            started.context("cannot start a thread. Lower -j")?;
            self.slots.insert(task.slot, sender);
        }
        Ok(self.slots[&task.slot].send(task)?)
    }
}

impl Backend for Local {
    fn slots(&self) -> usize {
        crate::slots::cpus()
    }

    /// The limit is kept by whoever hands out the slots.
    fn set_most_running(&mut self, _: Option<usize>) {}

    fn submit(&mut self, task: Task) {
        if let Err(error) = self.send(task) {
            (self.shared.launcher.events)(Event::Broken(error));
        }
    }

    fn close(&mut self) {
        self.slots.clear();
    }

    fn finish(self: Box<Self>) {
        self.shared.launcher.processes.stop();
        if let Some(watchdog) = self.watchdog_thread {
            watchdog.thread().unpark();
            watchdog.join().expect("the watchdog does not panic");
        }
    }
}

impl Shared {
    fn watch(&self) {
        if let Some(watchdog) = &self.watchdog {
            watchdog.watch(&self.launcher.processes, &self.launcher.events);
        }
    }

    fn serve(&self, tasks: Receiver<Task>) {
        for task in tasks {
            let event = match self.run(&task) {
                Ok(ending) => Event::Ended(Box::new(ending)),
                Err(error) => Event::Broken(error),
            };
            (self.launcher.events)(event);
        }
    }

    fn run(&self, task: &Task) -> anyhow::Result<Ending> {
        let mut ending = self.launcher.attempt(task)?;
        for _ in 1..self.options.attempts.unwrap_or(1) {
            if ending.exit == Exit::Code(0) {
                break;
            }
            self.pause_before_retry();
            ending = self.launcher.attempt(task)?;
        }
        if let (Some(watchdog), Exit::Code(0)) = (&self.watchdog, ending.exit) {
            watchdog.note_success(ending.took);
        }
        Ok(ending)
    }

    fn pause_before_retry(&self) {
        thread::sleep(self.options.delay.unwrap_or_default());
        let is_memory_short = |wanted| memory::free_bytes() < wanted;
        while self.options.free_memory_bytes.is_some_and(is_memory_short) {
            thread::sleep(Duration::from_millis(200));
        }
    }
}
