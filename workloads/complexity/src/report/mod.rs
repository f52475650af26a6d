//! A finished job's `result`.

mod limit;
mod notes;
mod result;
mod tables;
mod tip;
mod unread;

pub use result::result;
