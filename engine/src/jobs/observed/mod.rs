//! What is learnt about a job while it runs. None of it is stored, and all of it is learnt again
//! soon after a restart.

mod failed_sizes;
mod item_time;
mod memory;
mod progress_marks;
mod slow_spots;
mod throttle;

use self::{
    failed_sizes::FailedSizes, item_time::ItemTime, memory::MemoryNeed,
    progress_marks::ProgressMarks, slow_spots::SlowSpots, throttle::Throttle,
};

#[derive(Default)]
pub(crate) struct Observed {
    pub memory: MemoryNeed,
    pub failed_sizes: FailedSizes,
    /// Whether an item has failed for good in a way that every other item would too.
    pub is_hopeless: bool,
    pub item_time: ItemTime,
    pub marks: ProgressMarks,
    pub slow_spots: SlowSpots,
    pub throttle: Throttle,
}
