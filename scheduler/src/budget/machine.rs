//! Finds out how much memory this process may use.

use std::path::Path;

use rustix::process::{Resource, getrlimit};

/// The least of the machine's memory, the process's limits and those of its control groups.
pub fn memory_bytes() -> u64 {
    let machine = rustix::system::sysinfo();
    let installed = machine.totalram * u64::from(machine.mem_unit);
    let own_limits = [Resource::Data, Resource::As].map(|resource| getrlimit(resource).current);
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group_limits = groups.lines().filter_map(group_limit);
    let limits = own_limits.into_iter().flatten().chain(group_limits);
    limits.fold(installed, u64::min)
}

/// The lowest limit of a control group and those above it. A line is `NUMBER:CONTROLLERS:PATH`.
fn group_limit(line: &str) -> Option<u64> {
    let (_, rest) = line.split_once(':')?;
    let (root, file, group) = match rest.split_once(":/")? {
        ("", group) => ("/sys/fs/cgroup", "memory.max", group),
        ("memory", group) => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
        _ => return None,
    };
    let read_limit = |group: &Path| {
        let text = std::fs::read_to_string(Path::new(root).join(group).join(file)).ok()?;
        text.trim().parse().ok()
    };
    Path::new(group).ancestors().filter_map(read_limit).min()
}
