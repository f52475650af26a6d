//! Finding and killing the processes that a program has left, even outside its process group.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};

/// How long to go on killing a process that does not die, such as one stuck on a dead file server.
const PATIENCE: Duration = Duration::from_secs(5);

/// Where a process stands among the others.
pub struct Kin {
    pub parent: i32,
    pub session: i32,
}

/// Kills the processes that match, again and again until none is alive. Where there is no `/proc`, there
/// are none.
pub fn kill_all(matches: impl Fn(&Kin) -> bool) {
    let deadline = Instant::now() + PATIENCE;
    // A process may hand its children on and die in the middle of a pass, so one empty pass proves nothing.
    let mut empty_passes = 0;
    while empty_passes < 2 && Instant::now() < deadline {
        let found = living().filter(|(_, kin)| matches(kin));
        if found
            .filter(|(id, _)| kill_process(*id, Signal::KILL).is_ok())
            .count()
            == 0
        {
            empty_passes += 1;
        } else {
            empty_passes = 0;
            thread::sleep(Duration::from_millis(1));
        }
    }
}

fn living() -> impl Iterator<Item = (Pid, Kin)> {
    fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| {
            let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
            let stat = fs::read(entry.path().join("stat")).ok()?;
            // The program's name comes first, in brackets, and may hold anything.
            let after_name = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
            let fields: Vec<&str> = after_name.split_ascii_whitespace().collect();
            let (state, parent, session, threads) = (
                *fields.first()?,
                fields.get(1)?,
                fields.get(3)?,
                fields.get(17)?,
            );
            let has_ended = state == "Z" && *threads == "1";
            (!has_ended).then_some((
                id,
                Kin {
                    parent: parent.parse().ok()?,
                    session: session.parse().ok()?,
                },
            ))
        })
}
