//! The guardian's side: it starts one program at a time, and kills what each leaves behind.

use std::{
    convert::Infallible,
    env,
    ffi::CStr,
    io,
    os::{
        fd::AsFd,
        unix::{
            net::UnixStream,
            process::{CommandExt, ExitStatusExt},
        },
    },
    process::{self, Command, ExitStatus},
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use rustix::{
    io::{Errno, retry_on_intr},
    process::{
        Pid, WaitId, WaitIdOptions, WaitOptions, getpid, setsid, test_kill_process_group, wait,
        waitid,
    },
};

use super::{
    exit::Exit,
    process_table,
    wire::{self, Reply},
};

/// A guardian's name in the list of processes. It has neither `worker` nor `paceline` in it, so
/// that killing those by name leaves the guardians to clean up.
pub(super) const NAME: &CStr = c"slot-guardian";

/// A guardian's one argument. A test binary takes it as a filter, and so runs only the test that
/// has this in its name.
pub(super) const ARGUMENT: &str = "guard_programs";

/// How long a process has to tidy up between `SIGTERM` and `SIGKILL`.
pub(super) const GRACE_PERIOD: Duration = Duration::from_secs(1);

/// How long a descendant, such as the `tee` in `program > >(tee log)`, has to finish after its
/// program.
const DESCENDANT_GRACE_PERIOD: Duration = Duration::from_millis(250);

/// How long to keep trying to start a program whose file is open for writing.
const RETRY_BUSY_FOR: Duration = Duration::from_secs(5);

/// The process group of the program that is running. No program starts while this is locked.
static RUNNING: Mutex<Option<Pid>> = Mutex::new(None);

/// Serves as a guardian and never returns, if a supervisor started this process. A binary that
/// runs users' code calls this before anything else.
pub fn run_guardian_if_asked() {
    let own_name = env::args_os().next().unwrap_or_default();
    if own_name.as_encoded_bytes() == NAME.to_bytes() {
        let Err(_worker_has_gone) = serve();
        clean_up_and_exit();
    }
}

/// Answers the worker's requests, which come on standard input, until that socket fails.
fn serve() -> io::Result<Infallible> {
    // Ctrl-C, and a signal to the worker's process group, must not reach this process.
    setsid()?;
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::set_name(NAME);
    let orphans = adopt_orphans();
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    thread::Builder::new().spawn(exit_when_the_worker_goes)?;
    loop {
        serve_request(&socket, orphans)?;
    }
}

/// What becomes of a program's process when its parent ends.
#[derive(Clone, Copy, PartialEq)]
enum Orphans {
    /// It becomes this process's child.
    #[cfg_attr(not(target_os = "linux"), expect(dead_code))]
    Adopted,
    /// It must be looked for among all processes. That is so on macOS, and in some sandboxes.
    Scattered,
}

fn adopt_orphans() -> Orphans {
    #[cfg(target_os = "linux")]
    if rustix::process::set_child_subreaper(Some(getpid())).is_ok() {
        return Orphans::Adopted;
    }
    Orphans::Scattered
}

fn exit_when_the_worker_goes() {
    paceline_system::events::wait_until_closed(io::stdin().as_fd());
    clean_up_and_exit();
}

/// Runs one program to its end.
fn serve_request(socket: &UnixStream, orphans: Orphans) -> io::Result<()> {
    let mut request = wire::receive_request(socket)?;
    let started = start(&mut request.command);
    // The worker sees a file close only if the guardian holds no copy of it.
    drop(request);
    let leader = match started {
        Ok(leader) => leader,
        Err(error) => {
            let errno = error.raw_os_error().unwrap_or(Errno::INVAL.raw_os_error());
            return Reply::Refused(errno).send(socket);
        }
    };
    Reply::Started(leader.as_raw_pid()).send(socket)?;

    let Ending { exit, peak_bytes } = wait_for(leader)?;
    let grace_period = if exit.is_sigterm() {
        GRACE_PERIOD
    } else {
        DESCENDANT_GRACE_PERIOD
    };
    let killed_helpers = end_descendants(leader, orphans, grace_period);
    *RUNNING.lock() = None;
    Reply::Ended {
        exit,
        peak_bytes,
        killed_helpers,
    }
    .send(socket)
}

/// Starts a program as the leader of a new process group.
fn start(command: &mut Command) -> io::Result<Pid> {
    let mut running = RUNNING.lock();
    let deadline = Instant::now() + RETRY_BUSY_FOR;
    let child = loop {
        let error = match command.process_group(0).spawn() {
            Ok(child) => break child,
            Err(error) => error,
        };
        // A file that was just sent stays open for writing in any child that another slot is
        // starting.
        let is_busy = error.kind() == io::ErrorKind::ExecutableFileBusy;
        if !is_busy || Instant::now() >= deadline {
            return Err(error);
        }
        thread::sleep(Duration::from_millis(5));
    };
    let leader = Pid::from_child(&child);
    *running = Some(leader);
    Ok(leader)
}

/// What the system says of a program that has ended.
struct Ending {
    exit: Exit,
    /// The most that the program, or a descendant that it waited for, held; 0 if unknown. A program
    /// inherits the figure of the process that starts it, so it is never below the guardian's own.
    peak_bytes: u64,
}

impl Ending {
    fn new(status: ExitStatus, peak_bytes: u64) -> Self {
        let exit = match status.signal() {
            Some(signal) => Exit::Signal(signal),
            None => Exit::Code(status.code().unwrap_or(-1)),
        };
        Self { exit, peak_bytes }
    }
}

/// Waits for `leader` to end, and meanwhile reaps the adopted processes that end.
fn wait_for(leader: Pid) -> io::Result<Ending> {
    loop {
        // This leaves the child unreaped, because only `wait4` tells its peak memory.
        retry_on_intr(|| waitid(WaitId::All, WaitIdOptions::EXITED | WaitIdOptions::NOWAIT))?;
        if let Some(ended) = wait4::try_wait4_pid(leader.as_raw_pid().cast_unsigned())? {
            return Ok(Ending::new(ended.status, ended.rusage.maxrss));
        }
        // An adopted process has ended. If the leader ends just now too, this may reap it instead.
        match wait(WaitOptions::NOHANG)? {
            Some((id, status)) if id == leader => {
                return Ok(Ending::new(ExitStatus::from_raw(status.as_raw()), 0));
            }
            Some(_) => {}
            // macOS also ends the first wait for a child that was only stopped.
            None => thread::sleep(Duration::from_millis(10)),
        }
    }
}

/// Gives what a program has left running some time to end by itself, and then kills it. It says whether it had to.
fn end_descendants(group: Pid, orphans: Orphans, grace_period: Duration) -> bool {
    let deadline = Instant::now() + grace_period;
    while has_descendants(group, orphans) {
        if Instant::now() >= deadline {
            kill_descendants(group);
            return true;
        }
        thread::sleep(Duration::from_millis(2));
    }
    false
}

fn has_descendants(group: Pid, orphans: Orphans) -> bool {
    if reap_children() == Children::SomeRunning || test_kill_process_group(group).is_ok() {
        return true;
    }
    orphans == Orphans::Scattered && !process_table::started_by(getpid()).is_empty()
}

#[derive(PartialEq)]
enum Children {
    SomeRunning,
    AllEnded,
}

/// Reaps the children that have ended, without waiting for the others.
fn reap_children() -> Children {
    loop {
        match wait(WaitOptions::NOHANG) {
            Ok(Some(_)) => {}
            Ok(None) => return Children::SomeRunning,
            Err(_) => return Children::AllEnded,
        }
    }
}

fn kill_descendants(group: Pid) {
    process_table::kill_all_started_by(getpid(), Some(group));
    reap_children();
}

fn clean_up_and_exit() -> ! {
    // The lock is held to the end, so that no other program starts.
    let running = RUNNING.lock();
    if let Some(group) = *running {
        kill_descendants(group);
    }
    process::exit(0)
}
