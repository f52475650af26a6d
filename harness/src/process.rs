//! A child process whose output is kept, and which cannot outlive its owner's scope.

use std::process::{Child, Command, ExitStatus, Stdio};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use tempfile::NamedTempFile;

use crate::wait::until;

/// How much of a process's output is shown when its test fails.
const LINES_AFTER_A_PANIC: usize = 15;

pub struct Process {
    child: Child,
    /// Takes both its standard output and its standard error.
    log: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let log = tempfile::Builder::new()
            .append(true)
            .tempfile()
            .expect("a file for the output");
        let output = || log.as_file().try_clone().expect("a descriptor");
        command.stdin(Stdio::null());
        command.stdout(output()).stderr(output());
        match command.spawn() {
            Ok(child) => Self { child, log },
            Err(error) => panic!("cannot start {:?}: {error}", command.get_program()),
        }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// Sends the signal, unless the process has ended.
    pub fn signal(&mut self, signal: Signal) {
        if self.exit_status().is_none() {
            kill_process(self.pid(), signal).expect("a child that can be signalled");
        }
    }

    /// Sends the signal to every process below this one, but not to this one.
    pub fn signal_descendants(&self, signal: Signal) {
        let mut descendants = children_of(self.pid());
        let mut next = 0;
        while let Some(&pid) = descendants.get(next) {
            descendants.extend(children_of(pid));
            next += 1;
        }
        for pid in descendants {
            // It may have ended by itself meanwhile.
            let _ = kill_process(pid, signal);
        }
    }

    /// Ends the process as `kill -9` does, and waits until it is gone.
    pub fn kill(&mut self) {
        self.signal(Signal::KILL);
        self.child.wait().expect("a child that can be waited for");
    }

    /// `None` while the process runs.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child
            .try_wait()
            .expect("a child that can be waited for")
    }

    pub async fn wait(&mut self) -> ExitStatus {
        until("the process ends", async || self.exit_status()).await
    }

    /// Its standard output and standard error so far.
    pub fn log(&self) -> String {
        let bytes = std::fs::read(self.log.path()).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into()
    }

    /// Waits until the output has this text, and panics if the process ends without it.
    pub async fn until_logged(&mut self, text: &str) {
        until(&format!("{text:?} is logged"), async || {
            // The log is read second, so that it is complete if the process has ended.
            let has_ended = self.exit_status().is_some();
            let log = self.log();
            if log.contains(text) {
                return Some(());
            }
            assert!(!has_ended, "it ended without logging {text:?}:\n{log}");
            None
        })
        .await;
    }

    /// A size from Linux's account of the process, such as `VmRSS` or `VmHWM`.
    pub fn megabytes(&self, field: &str) -> f64 {
        self.status_number(field) as f64 * 1024.0 / 1e6
    }

    pub fn threads(&self) -> u64 {
        self.status_number("Threads")
    }

    fn status_number(&self, field: &str) -> u64 {
        let path = format!("/proc/{}/status", self.child.id());
        let status = std::fs::read_to_string(path).expect("Linux's /proc");
        let line = status.lines().find_map(|line| line.strip_prefix(field));
        let mut words = line.expect("the field").split_whitespace();
        words.find_map(|word| word.parse().ok()).expect("a number")
    }
}

/// Linux lists a process's children by the thread that started them.
fn children_of(parent: Pid) -> Vec<Pid> {
    let threads = std::fs::read_dir(format!("/proc/{}/task", parent.as_raw_nonzero()));
    let mut children = Vec::new();
    for thread in threads.into_iter().flatten().flatten() {
        let list = std::fs::read_to_string(thread.path().join("children")).unwrap_or_default();
        let numbers = list.split_whitespace().filter_map(|word| word.parse().ok());
        children.extend(numbers.filter_map(Pid::from_raw));
    }
    children
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let first_shown = lines.len().saturating_sub(LINES_AFTER_A_PANIC);
            let last_lines = lines[first_shown..].join("\n");
            eprintln!("-- process {}\n{last_lines}", self.child.id());
        }
    }
}
