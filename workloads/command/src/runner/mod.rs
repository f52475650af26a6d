//! The worker's side of a command job.
//!
//! It is async, so a command that is running needs no thread. Only work that can block for long
//! moves to one, and an item that prints little and returns no file has no such work.

mod arguments;
mod collect;
mod early_report;
mod errors;
mod execution;
mod executor;
mod failure;
mod inputs;
mod output;
mod output_dir;
mod piece_extras;
mod run_folder;
mod set_up;
mod sinks;
mod slot;
mod spool;
mod task;
mod throttle;
mod uploads;

pub use slot::runner;
