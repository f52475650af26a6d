//! Turns the input into one piece of work for each task.

mod batches;
mod blocks;
mod combine;
mod lines;
mod parts;
mod records;
mod separators;
mod work;

pub use batches::{Batches, Limits};
pub use blocks::Blocks;
pub use lines::{Reader, open_sources};
pub use parts::file_parts;
pub use records::Table;
pub use work::{Record, Work, WorkList};
