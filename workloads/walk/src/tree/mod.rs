//! A finished walk's directories as a tree, made from its records when a user asks.
//!
//! Workers send what each directory holds directly, in no order. A request reads all those rows,
//! sorts the ones in its `scope` on disk, and adds them up on its way through the tree.

mod load;
mod scope;
mod sorter;
mod traverse;

pub use load::{add_listing, add_walk, check_has_directories, read_earlier_walk};
pub use scope::Scope;
pub use traverse::{Node, Step, Tree};
