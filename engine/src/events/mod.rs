//! One function for each event. These decide what happens, and tell the parts what to change.
//!
//! Each file uses only files that come before it in this list:
//!
//! - `holding`: keeps the parts in step as a lease begins, changes and ends.
//! - `stopping`: ends the leases of a job that ends early.
//! - `lifecycle`: takes a job from its submission to its end.
//! - `stalls`: fails a job at its stall timeout.
//! - `retries`: decides what becomes of items that failed or were lost.
//! - `memory`: learns what items need, and takes back those that ran short.
//! - `lapses`: a lease runs out, and may be resumed.
//! - `workers`: workers join, go silent and leave.
//! - `results`: a chunk starts, or is delivered.
//! - `placement`: chooses the work for a slot.
//! - `earmarking`: keeps a worker's capacity for a wide item.
//! - `recall`: frees leased items for slots that are idle.
//! - `chunk_size`: gathers what the sizing rules need.
//! - `assign`: leases chunks, to those who ask and to those who wait.
//! - `deadlines`: routes timers.

pub(crate) mod assign;
mod chunk_size;
pub(crate) mod deadlines;
mod earmarking;
mod holding;
pub(crate) mod lapses;
pub(crate) mod lifecycle;
pub(crate) mod memory;
mod placement;
mod recall;
pub(crate) mod results;
pub(crate) mod retries;
mod stalls;
mod stopping;
pub(crate) mod workers;
