//! The python task type in one worker.

use std::sync::Arc;

use paceline_usercode::Workspace;
use paceline_workload::{Runner, SlotRunner, WorkerSettings};

use super::{
    idle::IdleInterpreters,
    launcher,
    slot::{Shared, Slot},
};

/// There is a runner only if the worker has `--python`.
pub fn runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    let Some(program) = &settings.python else {
        return Ok(None);
    };
    let command = launcher::checked_command(program, settings)
        .map_err(|cause| format!("--python {}: {cause}", program.display()))?;
    let shared = Shared {
        idle: IdleInterpreters::default(),
        workspace: Workspace::new(settings),
        command,
        has_failure_hook: !settings.on_failure.is_empty(),
    };
    Ok(Some(Arc::new(PythonRunner(Arc::new(shared)))))
}

struct PythonRunner(Arc<Shared>);

impl Runner for PythonRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(Slot::new(self.0.clone())))
    }

    fn idle_programs(&self) -> Vec<u32> {
        self.0.idle.ancestors()
    }

    fn end_idle_program(&self, ancestor: u32) {
        self.0.idle.end_below(ancestor);
    }

    fn release_gpus(&self, gpus: &[String]) {
        self.0.idle.end_users_of(gpus);
    }
}
