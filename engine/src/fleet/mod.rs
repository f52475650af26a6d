//! The fleet: which workers are present, what each holds, and who waits for work.

mod group;
mod hardware;
mod registry;
mod worker;

pub(crate) use group::Waiter;
pub(crate) use hardware::{CHARGE_PER_SLOT, Hardware, take_all_that_fit};
pub use registry::FleetSize;
pub(crate) use registry::{FORGET_SECONDS, Fleet, Liveness, Presence};
pub use worker::{Capacity, NewWorker, Wanted};
pub(crate) use worker::{UserList, Worker};
