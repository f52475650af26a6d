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
mod inputs;
mod output;
mod output_dir;
mod run_folder;
mod set_up;
mod slot;
mod spool;
mod throttle;
mod uploads;

pub use slot::runner;
