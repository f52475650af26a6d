//! Joins a machine that has only `sh` and `curl`.
//!
//! The pasted line (`line`) carries the authority, and uses it to fetch a script (`start.sh`). That script fetches
//! the worker program that fits the machine (`programs`), and runs it.

mod info;
mod line;
mod programs;

pub(crate) use info::{info, script};
pub use line::JoinLine;
pub(crate) use line::way_to;
pub(crate) use programs::find_programs;
