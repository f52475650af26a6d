//! The `pi` task type: counts the random points of a square that fall inside its circle.

mod kernel;
mod plan;
mod points;
mod runner;

pub use kernel::count_inside;
use paceline_workload::TaskType;
pub use plan::MAX_POINTS;

pub const TASK_TYPE: TaskType = TaskType::new::<plan::Pi>(runner::make);
