//! Reads a command line that was written for GNU parallel.

mod apply;
mod checks;
mod defaults;
mod model;
mod names;
mod parse;
mod scan;
mod values;

pub use checks::check;
pub use defaults::{Defaults, home_folder};
pub use model::*;
pub use parse::parse;
pub use values::{Jobs, Timeout, unescape};
