//! A seeded world around the engine: workers, a network, a store, and a clock that jumps to the
//! next event.

mod checks;
mod dispatcher;
mod job;
mod message;
mod oracle;
mod scheduler;
mod store;
#[path = "../../../../worker/src/dispatcher/timing.rs"]
mod timing;
mod worker;
mod world;

pub use job::{Cost, Job};
pub use store::Past;
pub use worker::Worker;
pub use world::World;
