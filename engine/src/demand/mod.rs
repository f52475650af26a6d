//! How many more chunks should run at once, for whoever can add workers.

mod estimate;
mod of_job;
mod steady;

pub use estimate::QueueDemand;
pub(crate) use estimate::{DemandHistory, demand};
