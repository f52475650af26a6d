//! A slot's side of its guardian.

use std::{
    env,
    ffi::OsStr,
    io,
    net::Shutdown,
    os::{
        fd::{AsFd, BorrowedFd, OwnedFd},
        unix::{ffi::OsStrExt, net::UnixStream, process::CommandExt},
    },
    path::PathBuf,
    process::{Child, Command, Stdio},
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::retry_on_intr,
    process::{Pid, Signal, kill_process, kill_process_group},
};

use super::{
    Exit, GRACE, Program, StartError, family, guardian,
    wire::{self, Reply},
};
use crate::environment;

/// Runs one process at a time, for a moment or for days. Dropping it kills that process and all its
/// descendants, and so does the death of the worker.
///
/// The binary must call [`run_guardian_if_asked`](super::run_guardian_if_asked) first thing.
#[derive(Default)]
pub struct Supervisor {
    guardian: Option<Guardian>,
    running: Option<Pid>,
}

struct Guardian {
    process: Child,
    socket: UnixStream,
}

impl Supervisor {
    /// Starts a process, having stopped any that runs. Its end of each pipe can be closed once this returns.
    pub fn start(&mut self, program: &Program<'_>) -> Result<(), StartError> {
        if self.running.is_some() {
            self.stop();
        }
        let request = wire::encode(program).map_err(StartError::Program)?;
        let send = |guardian: Guardian| {
            wire::send_request(&guardian.socket, &request, program).map(|()| guardian)
        };
        let guardian = match self.guardian.take().map(send) {
            Some(Ok(guardian)) => guardian,
            _ => Guardian::start()
                .and_then(send)
                .map_err(StartError::Guardian)?,
        };
        match wire::receive_reply(&self.guardian.insert(guardian).socket) {
            Ok(Reply::Refused(errno)) => {
                return Err(StartError::Program(io::Error::from_raw_os_error(errno)));
            }
            Ok(Reply::Started(id)) => self.running = Pid::from_raw(id),
            // The program may have started and killed its guardian already, which `wait` will report.
            Ok(Reply::Ended(_)) | Err(_) => self.abandon_guardian(),
        }
        Ok(())
    }

    /// Waits up to `timeout` for the process to end, or for one of `pipes` to be readable or closed.
    ///
    /// Gives its exit once it and all its descendants have ended; the pipes then hold all that they wrote.
    /// Call it only between a start and that exit.
    pub fn wait(&mut self, pipes: &[BorrowedFd<'_>], timeout: Duration) -> Option<Exit> {
        let Some(guardian) = &self.guardian else {
            return Some(Exit::Unguarded);
        };
        let files = [guardian.socket.as_fd()]
            .into_iter()
            .chain(pipes.iter().copied());
        let mut polled: Vec<_> = files
            .map(|file| PollFd::from_borrowed_fd(file, PollFlags::IN))
            .collect();
        let timeout = Timespec::try_from(timeout).ok();
        retry_on_intr(|| poll(&mut polled, timeout.as_ref())).ok()?;
        if polled[0].revents().is_empty() {
            return None;
        }
        if let Ok(Reply::Ended(exit)) = wire::receive_reply(&guardian.socket) {
            self.running = None;
            return Some(exit);
        }
        self.abandon_guardian();
        Some(Exit::Unguarded)
    }

    /// Ends the process, if one runs, and all its descendants: with `SIGTERM`, and a second later `SIGKILL`.
    pub fn stop(&mut self) -> Option<Exit> {
        let leader = self.running?;
        for (signal, patience) in [(Signal::TERM, GRACE), (Signal::KILL, 10 * GRACE)] {
            let _ = kill_process_group(leader, signal).or_else(|_| kill_process(leader, signal));
            if let Some(exit) = self.wait(&[], patience) {
                return Some(exit);
            }
        }
        self.abandon_guardian();
        Some(Exit::Unguarded)
    }

    /// Does the cleaning up that a dead or stuck guardian cannot.
    fn abandon_guardian(&mut self) {
        if let Some(leader) = self.running.take() {
            let _ = kill_process_group(leader, Signal::KILL);
        }
        if let Some(mut guardian) = self.guardian.take() {
            let session = Pid::from_child(&guardian.process).as_raw_pid();
            let _ = guardian.process.kill();
            family::kill_all(|kin| kin.session == session);
        }
    }
}

impl Guardian {
    fn start() -> io::Result<Self> {
        // This path leads to the running binary even after an upgrade has replaced its file.
        let running = Some(PathBuf::from("/proc/self/exe")).filter(|path| path.exists());
        let (socket, far_end) = UnixStream::pair()?;
        let process = Command::new(running.map_or_else(env::current_exe, Ok)?)
            .arg0(OsStr::from_bytes(guardian::NAME.to_bytes()))
            .arg(guardian::ARGUMENT)
            .env_clear()
            .envs(environment::inherited())
            .stdin(OwnedFd::from(far_end))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        Ok(Self { process, socket })
    }
}

impl Drop for Guardian {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
        let _ = self.process.wait();
    }
}
