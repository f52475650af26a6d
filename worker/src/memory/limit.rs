//! How much memory a worker's items may hold.

/// One part in this many of a detected limit is left to the system and to the worker itself.
const PARTS_PER_SPARE_PART: u64 = 20;

/// A worker's memory, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryLimit {
    /// The operator has set this much aside for items.
    Given(u64),
    /// The system kills a process at about this much, and other programs may use some of it.
    Detected(u64),
}

impl MemoryLimit {
    pub(crate) fn bytes(self) -> u64 {
        match self {
            Self::Given(bytes) | Self::Detected(bytes) => bytes,
        }
    }

    /// The most that items can ever hold here.
    pub(super) fn ceiling(self) -> u64 {
        self.usable(0, || None)
    }

    /// What items may hold now, given that they hold `held` and the machine has `available` more.
    pub(super) fn usable(self, held: u64, available: impl FnOnce() -> Option<u64>) -> u64 {
        match self {
            Self::Given(bytes) => bytes,
            Self::Detected(limit) => {
                let within_reach = available().map_or(limit, |more| held.saturating_add(more));
                let bytes = limit.min(within_reach);
                bytes - bytes / PARTS_PER_SPARE_PART
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_detected_limit_leaves_room_for_the_system_and_for_other_programs() {
        assert_eq!(MemoryLimit::Given(1000).usable(100, || Some(0)), 1000);
        let detected = MemoryLimit::Detected(1000);
        assert_eq!(detected.ceiling(), 950);
        assert_eq!(detected.usable(100, || Some(5000)), 950);
        assert_eq!(detected.usable(100, || Some(300)), 380);
    }
}
