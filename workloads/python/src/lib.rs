//! The `python` task type, which the Python package submits and tests.
//!
//! Functions, items and results are pickles, and to this crate only bytes: nothing here unpickles.

mod frames;
mod plan;
mod requirements;
mod run;
mod runs;
mod wire;

use paceline_workload::{RunnerType, TaskType};

/// The scheduler's side.
pub const TASK_TYPE: TaskType = TaskType::new::<plan::PythonPlan>();

/// The worker's side.
pub const RUNNER: RunnerType = RunnerType {
    name: TASK_TYPE.name,
    make: run::runner,
};
