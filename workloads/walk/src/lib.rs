//! The `walk` task type: audits a file tree with many machines.
//!
//! The engine's items are units of work (`unit`), which are discovered as the walk goes. A worker
//! (`walker`) goes depth first from each unit until its time is up, and sends a `piece`: what it
//! counted, and the units that it did not reach. The scheduler sums the pieces (`tally`) into a
//! [`Report`]. It also stores what each directory holds, from which `tree` gives any subtree's totals.

mod audit;
mod fields;
mod filter;
mod list_filters;
mod listing;
mod one_or_many;
mod output;
mod packed;
mod path_rows;
mod paths;
mod piece;
mod plan;
mod report;
mod stuck;
mod tally;
mod tree;
mod unit;
mod walk;
mod walker;

use paceline_workload::{RunnerType, TaskType};
pub use report::*;

/// The scheduler's side.
pub const TASK_TYPE: TaskType = TaskType::new::<walk::Walk>();

/// The worker's side.
pub const RUNNER: RunnerType = RunnerType {
    name: TASK_TYPE.name,
    make: walker::make_runner,
};
