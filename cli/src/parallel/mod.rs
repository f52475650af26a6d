//! Runs the tasks of a `paceline parallel` on a fleet, as the items of one open command job.

mod backend;
mod endings;
mod job;
mod live_output;
mod pending;
mod returned_files;
mod submit;

pub use backend::connect;
