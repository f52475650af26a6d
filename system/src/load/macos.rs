//! Priority and CPU time on macOS.

use std::io;

use rustix::process::setpriority_process;
use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

/// All threads of a process share one niceness here.
pub fn set_niceness(niceness: i32) -> io::Result<()> {
    Ok(setpriority_process(None, niceness)?)
}

#[derive(Default)]
pub struct LoadMeter {
    system: System,
}

impl LoadMeter {
    /// The part of the cores that other programs have used since the last call, from about 0 to 1.
    ///
    /// A process that lives only between two calls is not seen, so the worker's own short commands are
    /// not taken for the owner's.
    pub fn share_of_others(&mut self) -> Option<f64> {
        let cpu_only = ProcessRefreshKind::nothing().with_cpu();
        self.system.refresh_cpu_usage();
        self.system
            .refresh_processes_specifics(ProcessesToUpdate::All, true, cpu_only);
        let processes = self.system.processes().iter();
        let others = processes.filter(|&(&id, _)| !self.is_own(id));
        let percent: f32 = others.map(|(_, process)| process.cpu_usage()).sum();
        let cores = self.system.cpus().len();
        (cores > 0).then(|| f64::from(percent) / 100.0 / cores as f64)
    }

    /// Whether it is this process, or one that this process has started.
    fn is_own(&self, id: Pid) -> bool {
        let parent_of = |id: &Pid| self.system.process(*id)?.parent();
        let ancestors = std::iter::successors(Some(id), parent_of);
        // A reused id could make a ring.
        let mut ancestors = ancestors.take(self.system.processes().len());
        ancestors.any(|it| it.as_u32() == std::process::id())
    }
}
