//! Every task type that Paceline knows.

use paceline_workload::TaskType;

/// A task type is registered by its line here.
#[rustfmt::skip]
pub const TASK_TYPES: &[TaskType] = &[
    paceline_pi::TASK_TYPE,
    paceline_mandelbrot::TASK_TYPE,
    paceline_complexity::TASK_TYPE,
    paceline_walk::TASK_TYPE,
    paceline_command::TASK_TYPE,
    paceline_python::TASK_TYPE,
];

/// The task type with this name or alias.
pub fn find(name: &str) -> Option<&'static TaskType> {
    TASK_TYPES
        .iter()
        .find(|task_type| task_type.name == name || task_type.aliases.contains(&name))
}

/// Serves as a worker's helper process and never returns, if this process was started as one.
/// Every binary that can run a worker calls this before anything else.
pub fn run_helper_if_asked() {
    paceline_usercode::run_guardian_if_asked();
}
