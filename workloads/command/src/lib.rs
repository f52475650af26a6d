//! The `command` task type: any program, run over a range or a list.

mod cautions;
mod fields;
pub mod item_list;
mod notes;
mod placeholder;
mod plan;
mod product;
mod row;
mod runner;
mod script_rewriter;
mod second_shell;
mod shell;
mod template;
mod wire;

use paceline_workload::{RunnerType, TaskType};
pub use plan::{MAX_FILES_OF_ITEM, MAX_TRANSFER_FILES, name_with_tag};
pub use wire::{Ending, Execution, ForParallel, Piece, Returned, ReturnedFile, TaskFailure};

/// The scheduler's side.
pub const TASK_TYPE: TaskType = TaskType::new::<plan::CommandPlan>();

/// The worker's side.
pub const RUNNER: RunnerType = RunnerType {
    name: TASK_TYPE.name,
    make: runner::runner,
};
