//! How many items a chunk gets, and how long it may run.
//!
//! Everything here is a pure function of a few measurements. Each rule is a limit on the number of
//! items, the smallest limit wins, and the chunk records which one that was.

mod horizon;
mod measured;
mod share;
mod size;
mod unmeasured;

pub(crate) use horizon::{Horizon, SlotSet, longest_item_seconds, seconds_for_all};
pub(crate) use measured::{Measurements, fewest_items_worth_a_request, measured_size};
pub(crate) use size::{Size, suspect_limit};
pub(crate) use unmeasured::{Discovery, first_size, spread_size};
