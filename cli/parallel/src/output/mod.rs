//! Everything that a run prints or saves.

mod job_log;
mod mode;
mod printer;
mod progress;
mod report;
mod result_files;
mod result_table;
mod spool;
mod streams;

pub use job_log::History;
pub use mode::Mode;
pub use printer::Printer;
pub use progress::Progress;
pub use report::{Label, SKIPPED};
pub use result_files::ResultFiles;
pub use result_table::Format;
pub use streams::{is_closed_pipe, print};
