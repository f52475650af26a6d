//! Brings the files that a command job has returned into a local folder.

mod collect;
mod report;
mod target;

pub use collect::{Collector, returned_file_count};
