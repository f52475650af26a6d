//! The `command` task type: any program, run over a range or a list.

mod fields;
pub mod item_list;
mod plan;
mod run;
mod shell;
mod template;
mod wire;

use paceline_workload::TaskType;

pub const TASK_TYPE: TaskType = TaskType::new::<plan::CommandPlan>(run::runner);
