//! How many more chunks should run at once, for whoever can add workers.

mod estimate;
mod free_slots;
mod of_job;
mod steady;
mod totals;

pub(crate) use estimate::{DemandHistory, demand};
pub use estimate::{PoolLimits, QueueDemand};
