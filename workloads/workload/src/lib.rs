//! The interface between Paceline and a task type.
//!
//! A task type has a scheduler's side, a [`Plan`], and a worker's side, a [`Runner`].
//! The scheduler sees only a [`TaskType`], and the worker only a [`RunnerType`].

mod any_plan;
mod chunk_run;
mod draft;
mod error;
mod globs;
mod host;
mod item_reader;
mod link;
mod memory_gauge;
mod output;
mod plan;
mod records;
mod report;
mod runner;
mod runner_type;
mod task_type;
pub mod testing;
mod worker_settings;

pub use any_plan::*;
pub use chunk_run::*;
pub use draft::*;
pub use error::*;
pub use globs::Globs;
pub use host::*;
pub use item_reader::*;
pub use link::*;
pub use memory_gauge::*;
pub use output::*;
pub use plan::*;
pub use records::*;
pub use report::*;
pub use runner::*;
pub use runner_type::*;
pub use task_type::*;
pub use worker_settings::*;
