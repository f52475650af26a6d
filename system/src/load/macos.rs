//! Priority and CPU time on macOS.

use std::io;

use rustix::process::setpriority_process;
use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

/// All threads of a process share one niceness here.
pub fn set_niceness(niceness: i32) -> io::Result<()> {
    Ok(setpriority_process(None, niceness)?)
}

pub struct LoadMeter {
    system: Option<System>,
}

impl Default for LoadMeter {
    fn default() -> Self {
        Self {
            system: System::new().ok(),
        }
    }
}

impl LoadMeter {
    /// The part of the cores that other programs have used since the last call, from about 0 to 1.
    ///
    /// Other users' processes cannot be read, so this is the whole load less this process's own. A command
    /// of its own that lives only between two calls is not seen, and so counts as another program.
    pub fn share_of_others(&mut self) -> Option<f64> {
        let system = self.system.as_mut()?;
        let cpu_only = ProcessRefreshKind::nothing().with_cpu();
        system.refresh_cpu_usage();
        system.refresh_processes_specifics(ProcessesToUpdate::All, true, cpu_only);
        let own = system
            .processes()
            .iter()
            .filter(|&(&id, _)| is_own(system, id));
        // A process's figure is in percent of one core, and the machine's in percent of them all.
        let own_percent: f32 = own.map(|(_, process)| process.cpu_usage()).sum();
        let cores = system.cpus().len();
        let percent = system.global_cpu_usage() - own_percent / cores as f32;
        (cores > 0).then(|| f64::from(percent) / 100.0)
    }
}

/// Whether it is this process, or one that this process has started.
fn is_own(system: &System, id: Pid) -> bool {
    let parent_of = |id: &Pid| system.process(*id)?.parent();
    let ancestors = std::iter::successors(Some(id), parent_of);
    // A reused id could make a ring.
    let mut ancestors = ancestors.take(system.processes().len());
    ancestors.any(|it| it.as_u32() == std::process::id())
}
