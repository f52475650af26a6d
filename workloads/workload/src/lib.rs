//! The seam between Paceline and a task type.
//!
//! A task type has a scheduler's side, a [`Plan`], and a worker's side, a [`Runner`].
//! The scheduler sees only a [`TaskType`], and the worker only a [`RunnerType`].

mod chunk_run;
mod erased;
mod globs;
mod plan;
mod query;
mod records;
mod report;
mod runner;
mod runner_type;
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
pub use runner_type::*;
pub use worker_settings::*;
