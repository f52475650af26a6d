//! Runs programs under a guardian, for a slot that has a thread.

use std::{
    io::{self, Write},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::net::UnixStream,
    },
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::retry_on_intr,
    process::Signal,
};

use super::{
    exit::Exit,
    guardian_handle::{GuardianHandle, GuardianLost, STOP_SIGNALS},
    program::{Program, StartError},
    wire::{Reply, Request},
};

type Guardian = GuardianHandle<UnixStream>;

/// Runs one process at a time, for a moment or for days. Dropping it kills that process and all its
/// descendants, and so does the death of the worker.
///
/// The binary must call [`run_guardian_if_asked`](crate::run_guardian_if_asked) first thing.
#[derive(Default)]
pub struct Supervisor {
    /// It is started for the first program, and again after it is lost.
    guardian: Option<Guardian>,
}

impl Supervisor {
    /// Starts a process, having stopped any that runs. The process's end of each pipe can be closed
    /// once this returns.
    pub fn start(&mut self, program: &Program<'_>) -> Result<(), StartError> {
        self.stop();
        let request = Request::new(program).map_err(StartError::Program)?;
        let guardian = self.deliver(&request).map_err(StartError::Guardian)?;
        let reply = Reply::receive(&guardian.socket);
        guardian
            .on_first_reply(reply)
            .unwrap_or_else(|GuardianLost| {
                // The program may have started and killed its guardian, which `wait` will report.
                self.kill_guardian();
                Ok(())
            })
    }

    /// Waits up to `timeout` for the process to end, or for one of `pipes` to be readable or closed.
    ///
    /// Gives its exit once it and all its descendants have ended; the pipes then hold all that they
    /// wrote. Call it only between a start and that exit.
    pub fn wait(&mut self, pipes: &[BorrowedFd<'_>], timeout: Duration) -> Option<Exit> {
        let Some(guardian) = &mut self.guardian else {
            return Some(Exit::Unguarded);
        };
        if !wait_for_reply(guardian.socket.as_fd(), pipes, timeout) {
            return None;
        }
        let reply = Reply::receive(&guardian.socket);
        match guardian.on_last_reply(reply) {
            Ok(exit) => Some(exit),
            Err(GuardianLost) => Some(self.kill_guardian()),
        }
    }

    /// Ends the process, if one runs, and all its descendants: with `SIGTERM`, and a second later
    /// `SIGKILL`.
    pub fn stop(&mut self) -> Option<Exit> {
        for (signal, timeout) in STOP_SIGNALS {
            self.busy_guardian()?.signal_program(signal);
            if let Some(exit) = self.wait(&[], timeout) {
                return Some(exit);
            }
        }
        Some(self.kill_guardian())
    }

    /// The id of the guardian, whose descendants are all the processes of the running program.
    pub fn ancestor(&self) -> Option<u32> {
        self.guardian.as_ref().map(Guardian::process_id)
    }

    /// Sends the process `SIGKILL`, so that it frees its memory at once. It does not wait.
    pub fn kill(&self) {
        if let Some(guardian) = &self.guardian {
            guardian.signal_program(Signal::KILL);
        }
    }

    fn busy_guardian(&self) -> Option<&Guardian> {
        let guardian = self.guardian.as_ref();
        guardian.filter(|guardian| guardian.is_running_a_program())
    }

    /// Sends a request to the guardian, or to a new one if that fails.
    fn deliver(&mut self, request: &Request<'_>) -> io::Result<&mut Guardian> {
        if let Some(guardian) = self.guardian.take()
            && send(&guardian.socket, request).is_ok()
        {
            return Ok(self.guardian.insert(guardian));
        }
        let guardian = Guardian::start(Ok)?;
        send(&guardian.socket, request)?;
        Ok(self.guardian.insert(guardian))
    }

    /// Gives the exit of the program that dies with the guardian.
    fn kill_guardian(&mut self) -> Exit {
        if let Some(guardian) = self.guardian.take() {
            guardian.kill();
        }
        Exit::Unguarded
    }
}

fn send(mut socket: &UnixStream, request: &Request<'_>) -> io::Result<()> {
    let unsent = request.send_first_part(socket.as_fd())?;
    socket.write_all(unsent)
}

/// Waits until `socket` or one of `pipes` can be read, and says whether `socket` can.
fn wait_for_reply(socket: BorrowedFd<'_>, pipes: &[BorrowedFd<'_>], timeout: Duration) -> bool {
    let mut polled = Vec::with_capacity(1 + pipes.len());
    polled.push(PollFd::from_borrowed_fd(socket, PollFlags::IN));
    for &pipe in pipes {
        polled.push(PollFd::from_borrowed_fd(pipe, PollFlags::IN));
    }
    let timeout = Timespec::try_from(timeout).ok();
    let outcome = retry_on_intr(|| poll(&mut polled, timeout.as_ref()));
    outcome.is_ok() && !polled[0].revents().is_empty()
}
