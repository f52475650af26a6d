//! Workers that sleep instead of computing, so that two cores can play a large fleet over real
//! HTTPS.

mod dispatched;
mod plain;
mod sleeper;
mod start;

pub use plain::submission;
pub use sleeper::{Cost, Sleeper, even, job, job_of_single_items};
pub use start::{Routes, Sleepers};
