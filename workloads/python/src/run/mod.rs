//! The worker's side of a python job.

mod early;
mod idle;
mod interpreter;
mod item_times;
mod launcher;
mod messages;
mod requests;
mod results;
mod runner;
mod slot;
mod wait;

pub use runner::runner;
