//! The seam between Paceline and a task type.
//!
//! A task type has a scheduler's side, a [`Plan`], and a worker's side, a [`Runner`]. A [`TaskType`] joins
//! the two, and is all that the scheduler and the worker see.

mod chunk_run;
mod erased;
mod globs;
mod plan;
mod query;
mod records;
mod report;
mod runner;
pub mod testing;
mod worker_settings;

pub use chunk_run::*;
pub use erased::*;
pub use globs::Globs;
pub use plan::*;
pub use query::*;
pub use records::*;
pub use report::*;
pub use runner::*;
pub use worker_settings::*;
