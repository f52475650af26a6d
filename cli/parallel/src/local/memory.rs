//! How much memory this machine has free.

/// What programs can get without swapping. If the kernel does not say, there is no limit.
pub fn free_bytes() -> u64 {
    paceline_system::memory::available_bytes().unwrap_or(u64::MAX)
}
