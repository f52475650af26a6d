//! How much memory the machine has.

/// All of the machine's memory.
#[cfg(target_os = "linux")]
pub fn installed_bytes() -> u64 {
    let machine = rustix::system::sysinfo();
    machine.totalram * u64::from(machine.mem_unit)
}

/// How much more programs can get without swapping, if the system says.
#[cfg(target_os = "linux")]
pub fn available_bytes() -> Option<u64> {
    let report = std::fs::read_to_string("/proc/meminfo").ok()?;
    let mut lines = report.lines();
    let value = lines.find_map(|line| line.strip_prefix("MemAvailable:"))?;
    let kibibytes: u64 = value.split_whitespace().next()?.parse().ok()?;
    kibibytes.checked_mul(1024)
}

/// All of the machine's memory.
#[cfg(target_os = "macos")]
pub fn installed_bytes() -> u64 {
    measure(sysinfo::System::total_memory).unwrap_or(u64::MAX)
}

/// How much more programs can get without swapping, if the system says.
#[cfg(target_os = "macos")]
pub fn available_bytes() -> Option<u64> {
    // What macOS itself calls available includes the pages that programs are using.
    measure(|system| system.total_memory().saturating_sub(system.used_memory()))
}

#[cfg(target_os = "macos")]
fn measure(figure: impl FnOnce(&sysinfo::System) -> u64) -> Option<u64> {
    use std::sync::LazyLock;

    use parking_lot::Mutex;
    use sysinfo::{MemoryRefreshKind, System};

    /// There is only one, since each takes a handle on the kernel that it never gives back.
    static SYSTEM: LazyLock<Mutex<Option<System>>> =
        LazyLock::new(|| Mutex::new(System::new().ok()));

    let mut system = SYSTEM.lock();
    let system = system.as_mut()?;
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    Some(figure(system))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn some_of_the_machines_memory_is_available() {
        let available = available_bytes().unwrap();
        assert!((1 << 24..installed_bytes()).contains(&available));
    }
}
