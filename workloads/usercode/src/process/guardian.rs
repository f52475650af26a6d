//! The guardian's side: it starts one program at a time, and kills what each leaves behind.

use std::{
    convert::Infallible,
    env, io,
    os::{
        fd::AsFd,
        unix::{net::UnixStream, process::CommandExt},
    },
    process, thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use rustix::{
    event::{PollFd, PollFlags, poll},
    io::{Errno, retry_on_intr},
    process::{
        Pid, Signal, WaitOptions, getpid, kill_process_group, setsid, test_kill_process_group, wait,
    },
};

use super::{
    Exit, GRACE, family,
    wire::{self, Reply},
};

/// A guardian's name in the list of processes. It has neither `worker` nor `paceline` in it, so that
/// killing those by name leaves the guardians to clean up.
pub(super) const NAME: &std::ffi::CStr = c"slot-guardian";
/// Its one argument. A test binary takes this as a filter, and so runs the one test with this in its name.
pub(super) const ARGUMENT: &str = "guard_programs";

/// How long a helper such as the `tee` in `program > >(tee log)` has to finish after its program.
const LINGER: Duration = Duration::from_millis(250);

/// How long a program that is open for writing is waited for.
const BUSY_FOR: Duration = Duration::from_secs(5);

/// The process group of the program that runs now. Whoever holds this lock keeps another from starting.
static RUNNING: Mutex<Option<Pid>> = Mutex::new(None);

/// Serves as a guardian and never returns, if a [`Supervisor`](super::Supervisor) started this process.
/// A binary that runs users' code calls this before anything else.
pub fn run_guardian_if_asked() {
    if env::args_os()
        .next()
        .is_some_and(|name| name.as_encoded_bytes() == NAME.to_bytes())
    {
        let Err(_worker_has_gone) = serve();
        leave();
    }
}

fn serve() -> io::Result<Infallible> {
    // Ctrl-C, and a signal to the worker's process group, must not reach this process.
    setsid()?;
    #[cfg(target_os = "linux")]
    {
        rustix::thread::set_name(NAME)?;
        // Where this is refused, the process group still holds all but the processes that leave it.
        let _ = rustix::process::set_child_subreaper(Some(getpid()));
    }
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    thread::Builder::new().spawn(|| {
        let _ = retry_on_intr(|| poll(&mut [PollFd::new(&io::stdin(), PollFlags::HUP)], None));
        leave()
    })?;
    loop {
        let reply = match start(&socket)? {
            Ok(leader) => {
                wire::send_reply(&socket, Reply::Started(leader.as_raw_pid()))?;
                let exit = wait_for(leader)?;
                clear_up(
                    leader,
                    if exit == Exit::Signal(Signal::TERM.as_raw()) {
                        GRACE
                    } else {
                        LINGER
                    },
                );
                *RUNNING.lock() = None;
                Reply::Ended(exit)
            }
            Err(error) => {
                Reply::Refused(error.raw_os_error().unwrap_or(Errno::INVAL.raw_os_error()))
            }
        };
        wire::send_reply(&socket, reply)?;
    }
}

/// The outer error is the socket's, and the inner one the program's.
fn start(socket: &UnixStream) -> io::Result<io::Result<Pid>> {
    let (mut command, _extra_files) = wire::receive_request(socket)?;
    let (mut running, began) = (RUNNING.lock(), Instant::now());
    loop {
        match command.process_group(0).spawn() {
            // A file that was just sent stays open for writing in any child that another slot is starting.
            Err(error)
                if error.kind() == io::ErrorKind::ExecutableFileBusy
                    && began.elapsed() < BUSY_FOR =>
            {
                thread::sleep(Duration::from_millis(5));
            }
            spawned => return Ok(spawned.map(|child| *running.insert(Pid::from_child(&child)))),
        }
    }
}

/// Reaps adopted processes too, as they end.
fn wait_for(leader: Pid) -> io::Result<Exit> {
    loop {
        let Some((id, status)) = retry_on_intr(|| wait(WaitOptions::empty()))? else {
            continue;
        };
        let exit = status
            .exit_status()
            .map(Exit::Code)
            .or(status.terminating_signal().map(Exit::Signal));
        if let Some(exit) = exit.filter(|_| id == leader) {
            return Ok(exit);
        }
    }
}

fn clear_up(group: Pid, patience: Duration) {
    let deadline = Instant::now() + patience;
    while reap() || test_kill_process_group(group).is_ok() {
        if Instant::now() >= deadline {
            return kill_everything(Some(group));
        }
        thread::sleep(Duration::from_millis(2));
    }
}

/// Reaps the children that have ended, and says whether any is left.
fn reap() -> bool {
    loop {
        match wait(WaitOptions::NOHANG) {
            Ok(Some(_)) => {}
            Ok(None) => return true,
            Err(_) => return false,
        }
    }
}

fn kill_everything(group: Option<Pid>) {
    if let Some(group) = group {
        let _ = kill_process_group(group, Signal::KILL);
    }
    // Each child that dies hands its own children to this process.
    let own_id = getpid().as_raw_pid();
    family::kill_all(|kin| kin.parent == own_id);
    reap();
}

fn leave() -> ! {
    let running = RUNNING.lock();
    if running.is_some() {
        kill_everything(*running);
    }
    process::exit(0)
}
