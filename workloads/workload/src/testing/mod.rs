//! One job in memory, for a task type's own tests: both sides, joined by JSON, with no server.

mod host;
mod job;
mod link;

pub use host::MemoryHost;
pub use job::TestJob;

use crate::{runner::SlotRunner, runner_type::RunnerType, worker_settings::WorkerSettings};

/// A slot of a new worker with these settings, which must allow the task type.
pub fn new_slot(runner_type: RunnerType, settings: &WorkerSettings) -> SlotRunner {
    let runner = (runner_type.make)(settings).expect("settings that work");
    runner.expect("settings that allow the task type").slot()
}
