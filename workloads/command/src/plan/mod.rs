//! The scheduler's side of a command job.

mod draft;
mod executions;
mod items;
mod lifecycle;
mod like;
mod parallel;
mod pieces;
mod returned;
mod reuse;
mod source;
mod stdout;
mod stored;
mod transfer;
mod unique_names;

pub use stored::CommandPlan;
pub use transfer::{MAX_FILES_OF_ITEM, MAX_TRANSFER_FILES};
pub use unique_names::name_with_tag;
