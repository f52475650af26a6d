//! How fast each worker is on each job.

mod pace;
mod table;

pub(crate) use pace::Pace;
pub(crate) use table::Speeds;
