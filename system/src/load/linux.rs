//! Priority and CPU time on Linux, through `/proc`.

use std::{collections::HashMap, fs, io};

use rustix::{
    process::{Pid, setpriority_process},
    thread::{CpuSet, sched_getaffinity},
};

/// Each thread has a niceness of its own, and hands it on to the threads and processes that it starts.
pub fn set_niceness(niceness: i32) -> io::Result<()> {
    for thread in numbered_entries("/proc/self/task")? {
        match setpriority_process(Pid::from_raw(thread), niceness) {
            // The thread has just ended.
            Ok(()) | Err(rustix::io::Errno::SRCH) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

#[derive(Default)]
pub struct LoadMeter {
    last: Ticks,
}

/// Counts of clock ticks, on the cores that this process may use.
#[derive(Clone, Copy, Default)]
struct Ticks {
    all: f64,
    busy: f64,
    /// Those of this process and all that it has started.
    own: f64,
}

impl LoadMeter {
    /// The part of the cores that other programs have used since the last call, from about 0 to 1.
    pub fn share_of_others(&mut self) -> Option<f64> {
        let mut now = ticks_of_cores()?;
        now.own = own_ticks()?;
        let before = std::mem::replace(&mut self.last, now);
        let of_others = (now.busy - before.busy) - (now.own - before.own);
        (now.all > before.all).then(|| of_others / (now.all - before.all))
    }
}

fn ticks_of_cores() -> Option<Ticks> {
    let own_cores = sched_getaffinity(None).ok()?;
    let mut ticks = Ticks::default();
    for line in fs::read_to_string("/proc/stat").ok()?.lines() {
        let mut words = line.split(' ');
        let core = words
            .next()?
            .strip_prefix("cpu")
            .and_then(|it| it.parse().ok());
        if !core.is_some_and(|core| core < CpuSet::MAX_CPU && own_cores.is_set(core)) {
            continue;
        }
        let counts: Vec<f64> = words.filter_map(|word| word.parse().ok()).collect();
        let [user, nice, system, idle, io_wait, irq, soft_irq, ..] = counts[..] else {
            return None;
        };
        ticks.busy += user + nice + system;
        ticks.all += user + nice + system + idle + io_wait + irq + soft_irq;
    }
    Some(ticks)
}

/// A process that has ended counts through its parent, so short commands are not missed.
fn own_ticks() -> Option<f64> {
    let mut children = HashMap::<i32, Vec<Process>>::new();
    let ids = numbered_entries("/proc").ok()?;
    for process in ids.into_iter().filter_map(Process::read) {
        children.entry(process.parent).or_default().push(process);
    }
    let mut to_visit = vec![Process::read(std::process::id().cast_signed())?];
    let mut ticks = 0.0;
    while let Some(process) = to_visit.pop() {
        ticks += process.ticks;
        to_visit.extend(children.remove(&process.id).unwrap_or_default());
    }
    Some(ticks)
}

struct Process {
    id: i32,
    parent: i32,
    /// Its own time, and that of the children that it has waited for.
    ticks: f64,
}

impl Process {
    fn read(id: i32) -> Option<Self> {
        let line = fs::read(format!("/proc/{id}/stat")).ok()?;
        let line = String::from_utf8_lossy(&line);
        // The program's name, in brackets, may hold anything. proc(5) counts the next field as the third.
        let fields: Vec<_> = line.rsplit_once(") ")?.1.split(' ').collect();
        let times = fields.get(11..15)?.iter();
        Some(Self {
            id,
            parent: fields.get(1)?.parse().ok()?,
            ticks: times.filter_map(|it| it.parse::<f64>().ok()).sum(),
        })
    }
}

fn numbered_entries(folder: &str) -> io::Result<Vec<i32>> {
    let names = fs::read_dir(folder)?.flatten().map(|it| it.file_name());
    Ok(names.filter_map(|it| it.to_str()?.parse().ok()).collect())
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn the_time_of_a_command_that_has_ended_is_the_workers_own() {
        let before = own_ticks().unwrap();
        let busy_for_a_second = "ulimit -c 0; ulimit -t 1; while :; do :; done";
        let shell = Command::new("sh").args(["-c", busy_for_a_second]).status();
        assert!(!shell.unwrap().success());
        // A second has 100 ticks.
        assert!(own_ticks().unwrap() - before >= 90.0);
    }
}
