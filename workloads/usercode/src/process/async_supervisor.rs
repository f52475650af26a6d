//! Runs programs under a guardian, for a slot that has no thread.

use std::{
    io,
    os::{
        fd::{AsFd, BorrowedFd},
        unix::net::UnixStream,
    },
};

use rustix::process::Signal;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::unix::pipe::{Receiver, Sender},
    time,
};

use super::{
    exit::Exit,
    guardian_handle::{GuardianHandle, GuardianLost, STOP_SIGNALS},
    program::{Program, StartError},
    wire::{REPLY_BYTES, Reply, Request},
};
use crate::blocking::run_blocking;

type Guardian = GuardianHandle<AsyncSocket>;

/// A [`Supervisor`](crate::Supervisor) that waits on a Tokio runtime.
///
/// Dropping it blocks until its processes have been killed.
#[derive(Default)]
pub struct AsyncSupervisor {
    /// It is started for the first program, and again after it is lost.
    guardian: Option<Guardian>,
}

impl AsyncSupervisor {
    /// Registers the guardian's socket with the caller's runtime, since the runtime that had it
    /// may have ended. No process may be running.
    pub async fn move_to_current_runtime(&mut self) {
        let Some(guardian) = &mut self.guardian else {
            return;
        };
        match guardian.socket.copy_for_current_runtime() {
            Ok(socket) => guardian.socket = socket,
            Err(_) => {
                // The next process then starts a new guardian on this runtime.
                self.kill_guardian().await;
            }
        }
    }

    /// Starts a process, having stopped any that runs.
    pub async fn start(&mut self, program: &Program<'_>) -> Result<(), StartError> {
        self.stop().await;
        let request = Request::new(program).map_err(StartError::Program)?;
        let guardian = self.deliver(&request).await.map_err(StartError::Guardian)?;
        let reply = guardian.socket.receive().await;
        let Ok(started) = guardian.on_first_reply(reply) else {
            // The program may have started and killed its guardian, which `exit` will report.
            self.kill_guardian().await;
            return Ok(());
        };
        started
    }

    /// Returns once [`Self::exit`] has an answer. Unlike that, it is cancel safe.
    pub async fn until_ended(&mut self) {
        if let Some(guardian) = &mut self.guardian {
            guardian.socket.until_readable().await;
        }
    }

    /// Waits until the process and all its descendants have ended. Their pipes then hold all that
    /// they wrote. Call it once after each start.
    pub async fn exit(&mut self) -> Exit {
        let Some(guardian) = &mut self.guardian else {
            return Exit::Unguarded;
        };
        let reply = guardian.socket.receive().await;
        match guardian.on_last_reply(reply) {
            Ok(exit) => exit,
            Err(GuardianLost) => self.kill_guardian().await,
        }
    }

    /// Ends the process, if one runs, and all its descendants: with `SIGTERM`, and a second later
    /// `SIGKILL`.
    pub async fn stop(&mut self) -> Option<Exit> {
        for (signal, timeout) in STOP_SIGNALS {
            self.busy_guardian()?.signal_program(signal);
            if time::timeout(timeout, self.until_ended()).await.is_ok() {
                return Some(self.exit().await);
            }
        }
        Some(self.kill_guardian().await)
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

    /// The most that the largest process of the program held, once the program has ended.
    pub fn last_peak_bytes(&self) -> Option<u64> {
        self.guardian.as_ref()?.last_peak_bytes
    }

    /// Whether the program, which has ended, left processes behind that had to be killed.
    pub fn killed_helpers(&self) -> bool {
        self.guardian.as_ref().is_some_and(|it| it.killed_helpers)
    }

    fn busy_guardian(&self) -> Option<&Guardian> {
        let guardian = self.guardian.as_ref();
        guardian.filter(|guardian| guardian.is_running_a_program())
    }

    /// Sends a request to the guardian, or to a new one if that fails.
    async fn deliver(&mut self, request: &Request<'_>) -> io::Result<&mut Guardian> {
        if let Some(guardian) = self.guardian.take() {
            if guardian.socket.send(request).await.is_ok() {
                return Ok(self.guardian.insert(guardian));
            }
            run_blocking(move || drop(guardian)).await;
        }
        let guardian = self.guardian.insert(Guardian::start(AsyncSocket::new)?);
        guardian.socket.send(request).await?;
        Ok(guardian)
    }

    /// Gives the exit of the program that dies with the guardian.
    async fn kill_guardian(&mut self) -> Exit {
        if let Some(guardian) = self.guardian.take() {
            run_blocking(move || guardian.kill()).await;
        }
        Exit::Unguarded
    }
}

/// The worker's end of a guardian's socket.
///
/// It is registered with the runtime as the reading end of a pipe. Tokio's own socket also asks to
/// hear when there is room to write, which would wake a thread each time the guardian reads.
struct AsyncSocket {
    replies: BufReader<Receiver>,
}

impl AsyncSocket {
    fn new(socket: UnixStream) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let receiver = Receiver::from_owned_fd_unchecked(socket.into())?;
        // A request gets at most two replies. A read that leaves room in the buffer tells Tokio that
        // the socket is empty, which saves it another read.
        let replies = BufReader::with_capacity(3 * REPLY_BYTES, receiver);
        Ok(Self { replies })
    }

    fn copy_for_current_runtime(&self) -> io::Result<Self> {
        Self::new(self.as_fd().try_clone_to_owned()?.into())
    }

    async fn send(&self, request: &Request<'_>) -> io::Result<()> {
        // The guardian has read every earlier request, so there is room for the first part.
        let unsent = request.send_first_part(self.as_fd())?;
        if unsent.is_empty() {
            return Ok(());
        }
        let mut sender = Sender::from_owned_fd_unchecked(self.as_fd().try_clone_to_owned()?)?;
        sender.write_all(unsent).await
    }

    /// Returns when a reply has come, or the socket has closed or failed. It is cancel safe.
    async fn until_readable(&mut self) {
        let _ = self.replies.fill_buf().await;
    }

    async fn receive(&mut self) -> io::Result<Reply> {
        let mut bytes = [0; REPLY_BYTES];
        self.replies.read_exact(&mut bytes).await?;
        Ok(Reply::decode(bytes))
    }
}

impl AsFd for AsyncSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.replies.get_ref().as_fd()
    }
}
