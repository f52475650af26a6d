//! The scheduler's sum of a walk's pieces, and the report that is made from it.

pub mod notices;
mod settle;
pub mod streams;
mod subtrees;
mod sum;
mod tables;
mod volumes;
mod warnings;

pub use sum::Tally;
pub use tables::{Detail, report};
pub use volumes::SameVolumes;
