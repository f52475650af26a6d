//! The `mandelbrot` task type: draws the Mandelbrot set as a PNG, a row for each item.

mod colour;
mod kernel;
mod lanes;
mod output;
mod plan;
mod runner;
mod segment;
mod view;

pub use kernel::Kernel;
use paceline_workload::TaskType;
pub use view::{MAX_ITERATIONS, MAX_PIXELS, MAX_SIDE, View};

pub const TASK_TYPE: TaskType = TaskType::new::<View>(runner::make);
