//! Commands, tags and file names with placeholders in them.

mod columns;
mod edit;
mod expand;
mod placeholder;

pub use columns::number_columns;
pub use expand::{Style, Template};
pub use placeholder::{Meaning, Syntax, Values};
