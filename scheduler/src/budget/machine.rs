//! Finds out how much memory this process may use.

use paceline_program::memory_limit_bytes;
use rustix::process::{Resource, getrlimit};

/// The least of the machine's memory, the process's limits and those of its control groups.
pub fn memory_bytes() -> u64 {
    let own_limits = [Resource::Data, Resource::As].map(|resource| getrlimit(resource).current);
    let own_limits = own_limits.into_iter().flatten();
    own_limits.fold(memory_limit_bytes(), u64::min)
}
