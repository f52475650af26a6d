//! The `pi` task type: counts the random points of a square that fall inside its circle.

mod kernel;
mod plan;
mod points;
mod runner;
mod wire;

pub use kernel::count_inside;
use paceline_workload::{RunnerType, TaskType};
pub use plan::MAX_POINTS;

/// The scheduler's side.
pub const TASK_TYPE: TaskType = TaskType::new::<plan::Pi>();

/// The worker's side.
pub const RUNNER: RunnerType = RunnerType {
    name: TASK_TYPE.name,
    make: runner::make,
};
