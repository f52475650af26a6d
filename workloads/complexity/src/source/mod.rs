//! Scoring one source file.

mod block;
mod decode;
mod language;
mod python;
mod rules;
mod scorer;
mod syntax_tree;

pub use block::{Block, Unreadable, rank};
pub use language::{Grammar, Language};
pub use scorer::Scorer;
