//! A child process whose output is kept, and which cannot outlive its owner's scope.

use std::process::{Child, Command, ExitStatus, Stdio};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use tempfile::NamedTempFile;

use crate::until;

const LINES_AFTER_A_PANIC: usize = 15;

pub struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let log = tempfile::Builder::new()
            .append(true)
            .tempfile()
            .expect("a file for the output");
        let output = || log.as_file().try_clone().expect("a descriptor");
        let child = command
            .stdin(Stdio::null())
            .stdout(output())
            .stderr(output())
            .spawn();
        Self {
            child: child.unwrap_or_else(|error| {
                panic!("cannot start {:?}: {error}", command.get_program())
            }),
            log,
        }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// It does nothing to a process that has ended.
    pub fn signal(&mut self, signal: Signal) {
        if self.exit_status().is_none() {
            kill_process(self.pid(), signal).expect("a child that can be signalled");
        }
    }

    /// As `kill -9`.
    pub fn kill(&mut self) {
        self.signal(Signal::KILL);
        self.child.wait().expect("a child that can be waited for");
    }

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
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap_or_default()).into()
    }

    pub async fn until_logged(&mut self, text: &str) {
        until(&format!("{text:?} is logged"), async || {
            let (has_ended, log) = (self.exit_status().is_some(), self.log());
            assert!(
                log.contains(text) || !has_ended,
                "it ended without logging {text:?}:\n{log}"
            );
            log.contains(text).then_some(())
        })
        .await;
    }

    /// A size from Linux's account of the process, such as `VmRSS` or `VmHWM`.
    pub fn megabytes(&self, field: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))
            .expect("Linux's /proc");
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix(field))
            .expect("the field");
        line.split_whitespace()
            .find_map(|word| word.parse::<f64>().ok())
            .expect("a size in KiB")
            * 1024.0
            / 1e6
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "-- process {}\n{}",
                self.child.id(),
                lines[lines.len().saturating_sub(LINES_AFTER_A_PANIC)..].join("\n")
            );
        }
    }
}
