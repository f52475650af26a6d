//! The `mandelbrot` task type: draws the Mandelbrot set as a PNG, a row for each item.

mod colour;
mod fields;
mod kernel;
mod lanes;
mod orbits;
mod output;
mod plan;
mod runner;
mod searches;
mod segment;
mod trap;
mod view;

pub use fields::{MAX_ITERATIONS, MAX_PIXELS, MAX_SIDE};
pub use kernel::Kernel;
use paceline_workload::{RunnerType, TaskType};
pub use view::View;

/// The scheduler's side.
pub const TASK_TYPE: TaskType = TaskType::new::<View>();

/// The worker's side.
pub const RUNNER: RunnerType = RunnerType {
    name: TASK_TYPE.name,
    make: runner::make,
};
