//! A repository as the scheduler reads it, through git's own programs.

mod attributes;
mod command;
mod export;
mod location;
mod mirror;

pub use attributes::{Attributes, attributes};
pub use command::Git;
pub use export::export;
pub use location::Location;
