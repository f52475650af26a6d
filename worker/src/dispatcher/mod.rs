//! The dispatcher: the one task that owns a worker's capacity and talks to the scheduler.
//!
//! It keeps at most two requests open, both to `sync_worker`. An *exchange* delivers what has
//! happened and brings new chunks at once. A *poll* is the heartbeat: it waits at the scheduler, so
//! that new work and cancellations arrive without delay.

mod departure;
mod holdings;
mod outbox;
mod overlap;
mod requests;
mod room;
mod task;
mod timing;

pub use departure::Stay;
pub use outbox::{Delivery, Observer};
pub(crate) use task::{Dispatcher, Offer, Stop};
