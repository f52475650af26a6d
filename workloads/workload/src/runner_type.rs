//! A task type as a worker sees it.

use std::sync::Arc;

use crate::{runner::Runner, worker_settings::WorkerSettings};

/// Makes a worker's side of a task type. It gives `None` if the worker's operator has not allowed
/// the type, and `Err` if a setting cannot work.
pub type MakeRunner = fn(&WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String>;

/// The worker's side of a task type.
///
/// It is apart from [`TaskType`](crate::TaskType) because the linker keeps every function that a
/// table points to, and the `worker` program should hold no plan.
#[derive(Clone, Copy)]
pub struct RunnerType {
    /// The `task_type` of the chunks that the runner can run.
    pub name: &'static str,
    pub make: MakeRunner,
}
