//! The worker's hold on a guardian: all that the blocking and the async supervisor have in common.

use std::{
    ffi::OsStr,
    io,
    os::{
        fd::{AsFd, OwnedFd},
        unix::{ffi::OsStrExt, net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, Stdio},
    time::Duration,
};

use rustix::{
    net::{Shutdown, shutdown},
    process::{Pid, Signal, kill_process, kill_process_group},
};

use super::{
    exit::Exit,
    guardian::{self, GRACE_PERIOD},
    process_table,
    program::StartError,
    wire::Reply,
};
use crate::environment;

/// The signals that stop a program, in order, each with how long to wait for its effect.
pub const STOP_SIGNALS: [(Signal, Duration); 2] = [
    (Signal::TERM, GRACE_PERIOD),
    (Signal::KILL, Duration::from_secs(10)),
];

/// A guardian process. Dropping this blocks until the guardian has killed what runs and has exited.
pub struct GuardianHandle<Socket: AsFd> {
    process: Child,
    pub socket: Socket,
    /// The program that is running, which leads its process group.
    program: Option<Pid>,
    /// The most that the last program's largest process held, once that program has ended.
    pub last_peak_bytes: Option<u64>,
    /// Whether the last program left processes behind that had to be killed.
    pub killed_helpers: bool,
}

/// The guardian has died or has stopped answering. Call [`GuardianHandle::kill`].
pub struct GuardianLost;

impl<Socket: AsFd> GuardianHandle<Socket> {
    /// Starts a guardian. `wrap` prepares the worker's end of the socket.
    pub fn start(wrap: impl FnOnce(UnixStream) -> io::Result<Socket>) -> io::Result<Self> {
        let (near_end, far_end) = UnixStream::pair()?;
        let socket = wrap(near_end)?;
        let process = Command::new(paceline_system::own_program()?)
            .arg0(OsStr::from_bytes(guardian::NAME.to_bytes()))
            .arg(guardian::ARGUMENT)
            .env_clear()
            .envs(environment::inherited())
            .stdin(OwnedFd::from(far_end))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        Ok(Self {
            process,
            socket,
            program: None,
            last_peak_bytes: None,
            killed_helpers: false,
        })
    }

    pub fn process_id(&self) -> u32 {
        self.process.id()
    }

    pub fn is_running_a_program(&self) -> bool {
        self.program.is_some()
    }

    /// Takes in the first reply to a request, and says whether the program started.
    pub fn on_first_reply(
        &mut self,
        reply: io::Result<Reply>,
    ) -> Result<Result<(), StartError>, GuardianLost> {
        self.last_peak_bytes = None;
        match reply {
            Ok(Reply::Started(id)) => {
                self.program = Pid::from_raw(id);
                Ok(Ok(()))
            }
            Ok(Reply::Refused(errno)) => {
                let error = io::Error::from_raw_os_error(errno);
                Ok(Err(StartError::Program(error)))
            }
            Ok(Reply::Ended { .. }) | Err(_) => Err(GuardianLost),
        }
    }

    /// Takes in the reply that follows a start, and says how the program ended.
    pub fn on_last_reply(&mut self, reply: io::Result<Reply>) -> Result<Exit, GuardianLost> {
        let Ok(Reply::Ended {
            exit,
            peak_bytes,
            killed_helpers,
        }) = reply
        else {
            return Err(GuardianLost);
        };
        self.program = None;
        self.last_peak_bytes = (peak_bytes > 0).then_some(peak_bytes);
        self.killed_helpers = killed_helpers;
        Ok(exit)
    }

    /// Signals the program's process group, or the program alone if it has left that group.
    pub fn signal_program(&self, signal: Signal) {
        if let Some(program) = self.program
            && kill_process_group(program, signal).is_err()
        {
            let _ = kill_process(program, signal);
        }
    }

    /// Kills a dead or stuck guardian, and does the cleaning up that it cannot. This blocks.
    pub fn kill(mut self) {
        let _ = self.process.kill();
        process_table::kill_all_started_by(Pid::from_child(&self.process), self.program);
    }
}

impl<Socket: AsFd> Drop for GuardianHandle<Socket> {
    fn drop(&mut self) {
        let _ = shutdown(&self.socket, Shutdown::Both);
        let _ = self.process.wait();
    }
}
