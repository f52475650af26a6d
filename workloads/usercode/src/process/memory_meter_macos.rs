//! Measures the memory of a tree of processes on macOS, as the sum of what each is charged for.

use paceline_system::processes::{self, Process, family_of, footprint_bytes};
use rustix::process::getpid;

/// Serves one round of measurements. Make a new one for the next round.
pub struct MemoryMeter {
    processes: Vec<Process>,
}

impl MemoryMeter {
    /// Whether this system tells the memory of a process.
    pub fn is_supported() -> bool {
        footprint_bytes(getpid()).is_some()
    }

    /// How much more the machine can give without swapping.
    pub fn available_bytes() -> Option<u64> {
        paceline_system::memory::available_bytes()
    }

    pub fn for_this_moment() -> Self {
        Self {
            processes: processes::all(),
        }
    }

    /// What the descendants of a process hold between them; `None` if it has none.
    pub fn bytes_below(&self, ancestor: u32) -> Option<u64> {
        let family = family_of(ancestor.cast_signed(), &self.processes);
        let footprints = family.into_iter().filter_map(footprint_bytes);
        footprints.reduce(u64::saturating_add)
    }
}
