//! Reads a list of items as a stream, however its file was saved.

mod error;
mod headings;
mod list;
mod rows;
mod table;
mod text;

pub use error::ListError;
pub(crate) use list::check_item;
pub use list::{Format, ItemList};
pub(crate) use rows::NamedRows;
