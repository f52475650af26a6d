//! What is learnt about a job while it runs. None of it is stored, and all of it is learnt again
//! soon after a restart.

mod memory;
mod progress_marks;
mod slow_spots;
mod throttle;

use self::{
    memory::MemoryNeed, progress_marks::ProgressMarks, slow_spots::SlowSpots, throttle::Throttle,
};

#[derive(Default)]
pub(crate) struct Observed {
    pub memory: MemoryNeed,
    pub marks: ProgressMarks,
    pub slow_spots: SlowSpots,
    pub throttle: Throttle,
}
