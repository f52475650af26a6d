//! Kills the processes that a program has left, even outside its process group.

use std::{
    thread,
    time::{Duration, Instant},
};

use paceline_system::processes::{self, family_of};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

/// How long to go on killing a process that does not die, such as one stuck on a dead file server.
const RETRY_FOR: Duration = Duration::from_secs(5);

/// The living processes that stem from a guardian.
pub fn started_by(guardian: Pid) -> Vec<Pid> {
    family_of(guardian.as_raw_pid(), &processes::all())
}

/// Kills the running program's process group, and then the other processes that stem from a
/// guardian, again and again until none is alive.
pub fn kill_all_started_by(guardian: Pid, group: Option<Pid>) {
    // They are listed first, since one that has left the session may be known only by its parent.
    let listed = started_by(guardian);
    if let Some(group) = group {
        let _ = kill_process_group(group, Signal::KILL);
    }
    kill_each(&listed);

    let deadline = Instant::now() + RETRY_FOR;
    // A process may die in the middle of a pass, and its children then get a new parent. So one
    // empty pass proves nothing.
    let mut empty_passes = 0;
    while empty_passes < 2 && Instant::now() < deadline {
        if kill_each(&started_by(guardian)) == 0 {
            empty_passes += 1;
        } else {
            empty_passes = 0;
            thread::sleep(Duration::from_millis(1));
        }
    }
}

/// Says how many it killed.
fn kill_each(processes: &[Pid]) -> usize {
    let mut killed = 0;
    for &process in processes {
        if kill_process(process, Signal::KILL).is_ok() {
            killed += 1;
        }
    }
    killed
}
