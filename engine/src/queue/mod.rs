//! The fair queue: which user a free slot serves, and which of that user's jobs.

mod fair_queue;
mod job_queue;
mod shares;
mod user;

pub(crate) use fair_queue::{FairQueue, QueuedJob};
pub(crate) use job_queue::{JobQueue, Membership, aged_level, turn_among_equals};
pub(crate) use shares::{Bid, Charge};
pub use user::{UserLimits, UserView};
