//! A repository's history, read once and kept in the job's records.

mod commits;
mod differences;
mod pages;
mod pin;
mod stored;

pub use pages::entries;
pub use pin::pin;
pub use stored::*;
