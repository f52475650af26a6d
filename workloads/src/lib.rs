//! Every task type that Paceline knows.
//!
//! There is one table for the scheduler and one for the worker, so that neither program links the
//! other's code. A task type is registered by a line in each.

pub use paceline_usercode::environment::withhold_database_password;
use paceline_workload::{RunnerType, TaskType};

/// The scheduler's side of each task type.
pub const TASK_TYPES: &[TaskType] = &[
    paceline_pi::TASK_TYPE,
    paceline_mandelbrot::TASK_TYPE,
    paceline_complexity::TASK_TYPE,
    paceline_walk::TASK_TYPE,
    paceline_command::TASK_TYPE,
    paceline_python::TASK_TYPE,
];

/// The worker's side of each task type.
pub const RUNNERS: &[RunnerType] = &[
    paceline_pi::RUNNER,
    paceline_mandelbrot::RUNNER,
    paceline_complexity::RUNNER,
    paceline_walk::RUNNER,
    paceline_command::RUNNER,
    paceline_python::RUNNER,
];

/// The task type with this name or alias.
pub fn find(name: &str) -> Option<&'static TaskType> {
    TASK_TYPES
        .iter()
        .find(|task_type| task_type.name == name || task_type.aliases.contains(&name))
}

/// The worker's side of the task type with this name.
pub fn find_runner(name: &str) -> Option<&'static RunnerType> {
    RUNNERS.iter().find(|runner_type| runner_type.name == name)
}

/// Serves as a worker's helper process and never returns, if this process was started as one.
/// Every binary that can run a worker calls this before anything else.
pub fn run_helper_if_asked() {
    paceline_usercode::run_guardian_if_asked();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_tables_name_the_same_task_types() {
        let planned: Vec<_> = TASK_TYPES.iter().map(|task_type| task_type.name).collect();
        let run: Vec<_> = RUNNERS.iter().map(|runner| runner.name).collect();
        assert_eq!(planned, run);
    }
}
