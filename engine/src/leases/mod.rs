//! The leases that exist: when each runs out, which repeat each other, and when they should end.

mod in_flight;
mod lapsed;
mod table;

pub(crate) use lapsed::{Lapsed, LapsedLeases};
pub(crate) use table::Leases;
