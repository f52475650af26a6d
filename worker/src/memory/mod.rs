//! Keeps the items of users' own code within the worker's memory.
//!
//! The scheduler decides how many items run at once, from what a job states or has learnt. The worker
//! measures the items, tells the scheduler their peaks, and stops some when they hold too much.

mod limit;
mod victims;
mod watch;
mod watcher;

pub use limit::MemoryLimit;
pub(crate) use watch::MemoryWatch;
