//! What a job has to offer one worker: which items, with which alternative, or why none.
//!
//! These functions only read the state. `events/placement.rs` chooses between the jobs.

mod fit;
mod items;
mod search;
mod slow_slots;
mod time_left;
mod wide_items;

pub(crate) use fit::memory_need;
pub(crate) use items::{Source, Work, overdue_chunk, pending_items, would_run_more};
pub use search::Refusal;
pub(crate) use search::Search;
pub use time_left::TimeLack;
pub(crate) use time_left::{least_seconds_for_an_item, time_lack};
pub(crate) use wide_items::{
    CHECK_SECONDS, chunks_in_the_way, is_soon, kept_capacity, kept_capacity_now,
};
