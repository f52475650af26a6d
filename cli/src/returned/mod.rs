//! Brings the files that a command job has returned into a local folder.

mod collect;
mod report;
mod status;
mod target;

pub use collect::Collector;
pub use status::{print_not_returned, result_so_far, returned_file_count};
