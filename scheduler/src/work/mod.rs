//! What workers do: register, take chunks, keep them alive and deliver them.
//!
//! Paceline's own worker does all but the first through `sync`. `assign`, `submit` and `heartbeat` serve the
//! plain routes, which do one thing each.

mod assign;
mod faults;
mod heartbeat;
mod outgoing;
mod registration;
mod reports;
mod submit;
mod sync;
mod sync_events;
mod waiting;

pub use assign::assign;
pub use heartbeat::heartbeat;
pub use registration::{deregister, register};
pub use submit::submit;
pub use sync::sync;
