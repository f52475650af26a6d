//! How much memory this machine has free.

use std::fs;

/// What programs can get without swapping. If the kernel does not say, there is no limit.
pub fn free_bytes() -> u64 {
    reported_kibibytes().map_or(u64::MAX, |kibibytes| kibibytes * 1024)
}

fn reported_kibibytes() -> Option<u64> {
    let report = fs::read_to_string("/proc/meminfo").ok()?;
    let line = report
        .lines()
        .find_map(|line| line.strip_prefix("MemAvailable:"))?;
    line.split_whitespace().next()?.parse().ok()
}
