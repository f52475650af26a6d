//! The `complexity` task type: the cyclomatic complexity of every commit of a git repository.
//!
//! The scheduler reads the `history` once, as each commit's difference from its first parent, and
//! numbers the distinct files in it. A chunk of commits carries its share of those files, so the
//! fleet scores each one once. The scores are then summed along the history, into a `report`.

mod batch;
mod cache;
mod contents;
mod fields;
mod git;
mod history;
mod measured;
mod output;
mod pack;
mod plan;
mod report;
mod runner;
mod scores;
pub mod source;
mod tally;
mod wire;

use paceline_workload::{RunnerType, TaskType};

/// The scheduler's side.
pub const TASK_TYPE: TaskType = TaskType::new::<plan::Complexity>();

/// The worker's side.
pub const RUNNER: RunnerType = RunnerType {
    name: TASK_TYPE.name,
    make: runner::make,
};
