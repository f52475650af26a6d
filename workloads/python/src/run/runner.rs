//! The python task type in one worker.

use std::sync::Arc;

use paceline_protocol::PYTHON_RUNTIME_CAPABILITY;
use paceline_usercode::Workspace;
use paceline_workload::{ChunkRun, Runner, SlotRunner, WorkerSettings};

use super::{
    fetch_ahead,
    idle::IdleInterpreters,
    launcher::Launcher,
    slot::{Shared, Slot},
};

/// There is a runner only if the worker has `--python`.
pub fn runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    if settings.pythons.is_empty() {
        return Ok(None);
    }
    let shared = Shared {
        idle: IdleInterpreters::default(),
        workspace: Arc::new(Workspace::new(settings)),
        launcher: Launcher::new(settings)?,
        has_failure_hook: !settings.on_failure.is_empty(),
    };
    Ok(Some(Arc::new(PythonRunner(Arc::new(shared)))))
}

struct PythonRunner(Arc<Shared>);

impl Runner for PythonRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(Slot::new(self.0.clone())))
    }

    fn capabilities(&self) -> Vec<String> {
        let mut capabilities = vec![PYTHON_RUNTIME_CAPABILITY.into()];
        capabilities.extend(self.0.launcher.capabilities());
        capabilities
    }

    fn fetch_ahead(self: Arc<Self>, run: ChunkRun) -> Option<Box<dyn Send>> {
        Some(Box::new(fetch_ahead::start(&self.0.workspace, run)?))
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
