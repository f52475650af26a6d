//! Commands, tags and file names with placeholders in them.

mod columns;
mod edit;
mod expand;
mod length;
mod placeholder;

pub use columns::Header;
pub use expand::{Style, Template};
pub use length::Estimate;
pub use placeholder::{Meaning, Syntax, Values};
