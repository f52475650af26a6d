//! Sends local files for a job: those that every item gets, and those that are the items of a `transfer` job.

mod feed;
pub mod files;
mod item_files;
mod item_list;
pub mod tree;

pub use feed::Feed;
pub use item_files::ItemFiles;
pub use item_list::ItemList;
