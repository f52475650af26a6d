//! The worker's side of a python job.

mod cache_folder;
mod early;
mod environments;
mod fetch;
mod fetch_ahead;
mod follow;
mod idle;
mod interpreter;
mod item_times;
mod launch;
mod launcher;
mod messages;
mod package;
mod pythons;
mod requests;
mod results;
mod runner;
mod slot;
mod wait;

pub use runner::runner;
