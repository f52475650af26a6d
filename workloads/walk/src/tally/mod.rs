//! The scheduler's sum of a walk's pieces, and the report that is made from it.

mod settle;
pub mod streams;
mod subtrees;
mod sum;
mod tables;

pub use sum::Tally;
pub use tables::{Detail, report};
