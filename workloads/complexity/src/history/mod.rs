//! A repository's history, read once and kept in the job's records.

mod commits;
mod differences;
mod lineage;
mod numbering;
mod ownership;
mod pages;
mod pin;
mod selection;
mod stored;
mod tree_diff;
mod writer;

pub use pages::entries;
pub use pin::{Request, pin};
pub use selection::Selection;
pub use stored::*;
