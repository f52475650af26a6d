//! Finds out how much memory this process and its children may use between them.

use std::{fs, path::Path};

/// The least of the machine's memory and the limits of this process's control groups.
pub fn memory_limit_bytes() -> u64 {
    let installed = paceline_system::memory::installed_bytes();
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let mount = Path::new("/sys/fs/cgroup");
    let limits = groups.lines().filter_map(|line| group_limit(mount, line));
    limits.fold(installed, u64::min)
}

/// The lowest limit of a control group and those above it. A line is `NUMBER:CONTROLLERS:PATH`, and
/// has no controllers in version 2.
fn group_limit(mount: &Path, line: &str) -> Option<u64> {
    let (_, rest) = line.split_once(':')?;
    let (controllers, group) = rest.split_once(":/")?;
    let file = if controllers.is_empty() {
        "memory.max"
    } else if controllers.split(',').any(|name| name == "memory") {
        "memory.limit_in_bytes"
    } else {
        return None;
    };
    let read_limit = |group: &Path| {
        let text = fs::read_to_string(mount.join(controllers).join(group).join(file)).ok()?;
        text.trim().parse().ok()
    };
    Path::new(group).ancestors().filter_map(read_limit).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_on_the_way_to_the_root_counts_in_both_versions() {
        let mount = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("job/memory.max", "5000\n"),
            ("job/step/memory.max", "max\n"),
            ("job/step/task/memory.max", "7000\n"),
            ("memory/memory.limit_in_bytes", "3000\n"),
            ("cpu,memory/job/memory.limit_in_bytes", "2000\n"),
        ] {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        for (line, limit) in [
            ("0::/job/step/task", Some(5000)),
            ("0::/", None),
            // A container sees its own group as the root, but may be told the host's path for it.
            ("4:memory:/docker/abc", Some(3000)),
            ("4:cpu,memory:/job", Some(2000)),
            ("3:cpuset:/job", None),
            ("nonsense", None),
        ] {
            assert_eq!(group_limit(mount.path(), line), limit, "{line}");
        }
    }
}
