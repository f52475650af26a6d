//! The scheduler's side of a command job.

mod draft;
mod lifecycle;
mod products;
mod source;
mod stored;

pub use stored::CommandPlan;
