//! Lists the machine's processes, and kills those that a program has left, even outside its process group.

use std::{
    fs::{self, DirEntry},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};

/// How long to go on killing a process that does not die, such as one stuck on a dead file server.
const RETRY_FOR: Duration = Duration::from_secs(5);

// Positions among the fields that follow the program's name in `/proc/PID/stat`.
const STATE_FIELD: usize = 0;
const PARENT_FIELD: usize = 1;
const SESSION_FIELD: usize = 3;
const THREADS_FIELD: usize = 17;

/// A process that has not ended.
pub struct Process {
    pub id: Pid,
    /// The id of its parent.
    pub parent: i32,
    /// The id of its session's leader.
    pub session: i32,
}

/// Every process that this one can see. On a system without `/proc` there are none.
pub fn all() -> impl Iterator<Item = Process> {
    let entries = fs::read_dir("/proc").into_iter().flatten();
    entries.flatten().filter_map(read_process)
}

/// Kills the processes that match, again and again until none is alive. On a system without
/// `/proc` it finds none.
pub fn kill_all(matches: impl Fn(&Process) -> bool) {
    let deadline = Instant::now() + RETRY_FOR;
    // A process may die in the middle of a pass, and its children then get a new parent. So one
    // empty pass proves nothing.
    let mut empty_passes = 0;
    while empty_passes < 2 && Instant::now() < deadline {
        if kill_once(&matches) == 0 {
            empty_passes += 1;
        } else {
            empty_passes = 0;
            thread::sleep(Duration::from_millis(1));
        }
    }
}

/// Makes one pass over all processes, and says how many it killed.
fn kill_once(matches: impl Fn(&Process) -> bool) -> usize {
    let mut killed = 0;
    for process in all() {
        if matches(&process) && kill_process(process.id, Signal::KILL).is_ok() {
            killed += 1;
        }
    }
    killed
}

/// Reads an entry of `/proc`, unless it is no process or the process has ended.
fn read_process(entry: DirEntry) -> Option<Process> {
    let id = entry.file_name().to_str()?.parse().ok()?;
    let stat = fs::read(entry.path().join("stat")).ok()?;
    // The program's name comes first, in brackets, and may hold anything.
    let after_name = stat.rsplit(|&byte| byte == b')').next()?;
    let after_name = str::from_utf8(after_name).ok()?;
    let fields: Vec<&str> = after_name.split_ascii_whitespace().collect();

    // A process also shows as a zombie when only its first thread has ended.
    let is_zombie = *fields.get(STATE_FIELD)? == "Z";
    let has_other_threads = *fields.get(THREADS_FIELD)? != "1";
    if is_zombie && !has_other_threads {
        return None;
    }
    Some(Process {
        id: Pid::from_raw(id)?,
        parent: fields.get(PARENT_FIELD)?.parse().ok()?,
        session: fields.get(SESSION_FIELD)?.parse().ok()?,
    })
}
