//! The worker's side of a command job.

mod arguments;
mod attempt;
mod gathered;
mod output_dir;

use std::{
    fs,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use paceline_protocol::ChunkError;
use paceline_usercode::{JobFolder, Supervisor, Workspace, environment::Variables};
use paceline_workload::{BlockingSlot, ChunkRun, Report, Runner, SlotRunner, WorkerSettings};

use self::{
    attempt::{Attempt, Interruption},
    gathered::Gathered,
};
use crate::{
    template::{Form, Template},
    wire::Params,
};

pub fn runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    let runner = || CommandRunner {
        workspace: Workspace::new(settings),
        slots: AtomicUsize::new(0),
    };
    Ok(settings.allow_commands.then(|| Arc::new(runner()) as _))
}

struct CommandRunner {
    workspace: Workspace,
    slots: AtomicUsize,
}

/// The order of the fields matters: processes go before their folder, and that before the workspace.
struct Slot {
    supervisor: Supervisor,
    folder: Option<JobFolder>,
    runner: Arc<CommandRunner>,
    number: usize,
    buffer: Vec<u8>,
}

/// What every run of the command in one chunk shares.
struct Setting {
    variables: Variables,
    cwd: Option<PathBuf>,
    output_dir: PathBuf,
    max_output_bytes: u64,
}

impl Runner for CommandRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        let number = self.slots.fetch_add(1, Ordering::Relaxed);
        SlotRunner::Blocking(Box::new(Slot {
            supervisor: Supervisor::default(),
            folder: None,
            runner: self,
            number,
            buffer: vec![0; 64 << 10],
        }))
    }
}

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> Result<Report, Box<ChunkError>> {
        let params: Params = run.params()?;
        let template =
            Template::new(&params.recipe.command, params.items.over()).map_err(|cause| {
                ChunkError::worker(format!("the command {cause}; upgrade the worker"))
            })?;
        // Something that tidies the cache folder may have come by while the slot was idle.
        let kept = self
            .folder
            .take()
            .filter(|folder| folder.serves(&run.chunk) && folder.path().is_dir());
        let set_up = |run: &ChunkRun| {
            self.runner
                .workspace
                .job_folder(run, params.files.as_deref())
        };
        let folder = match kept.map_or_else(|| run.untimed(set_up), Ok) {
            Err(_) if run.is_stopped() => return Ok(Report::default()),
            folder => folder?,
        };
        let setting = self.setting(run, &params, &folder)?;
        let mut gathered = Gathered::new(folder.path());
        let outcome = self.run_items(run, &params, &template, &setting, &mut gathered);
        let mut report = gathered.into_report(run)?;
        match outcome {
            Ok(()) => self.folder = Some(folder),
            // The folder goes, so that no retry meets what this attempt left half done.
            Err(Interruption::Stopped) => {}
            Err(Interruption::Failed(error)) => report.error = Some(*error),
        }
        Ok(report)
    }
}

impl Slot {
    fn setting(
        &self,
        run: &ChunkRun,
        params: &Params,
        folder: &JobFolder,
    ) -> Result<Setting, Box<ChunkError>> {
        let recipe = &params.recipe;
        let cwd = match (&recipe.cwd, &params.files) {
            (Some(cwd), _) if !fs::metadata(cwd).is_ok_and(|found| found.is_dir()) => {
                return Err(ChunkError::worker(format!(
                    "the job's cwd, {cwd}, is not a folder here"
                ))
                .into());
            }
            (Some(cwd), _) => Some(cwd.into()),
            (None, Some(_)) => Some(folder.files_dir()),
            (None, None) => recipe
                .submit_dir
                .as_ref()
                .map(PathBuf::from)
                .filter(|dir| dir.join(".").is_dir()),
        };
        let output_dir = folder.path().join("output");
        fs::create_dir_all(&output_dir).map_err(|error| {
            ChunkError::worker(format!("cannot make {}: {error}", output_dir.display()))
        })?;
        let attempt = run
            .chunk
            .context
            .as_ref()
            .map_or(1, |context| context.attempt);

        let mut variables = folder.variables.clone();
        variables.extend(cwd.clone().map(|cwd| ("PWD".into(), cwd.into())));
        variables.extend(
            recipe
                .env
                .iter()
                .map(|(name, value)| (name.into(), value.into())),
        );
        variables.extend([
            ("PACELINE_OUTPUT_DIR".into(), output_dir.clone().into()),
            ("PACELINE_ATTEMPT".into(), attempt.to_string().into()),
            ("PACELINE_SLOT".into(), self.number.to_string().into()),
        ]);
        Ok(Setting {
            variables,
            cwd,
            output_dir,
            max_output_bytes: recipe.max_output_bytes,
        })
    }

    fn run_items(
        &mut self,
        run: &ChunkRun,
        params: &Params,
        template: &Template,
        setting: &Setting,
        gathered: &mut Gathered,
    ) -> Result<(), Interruption> {
        let size = run.chunk.end - run.chunk.start;
        while let Some((count, arguments)) =
            arguments::next(template, params, gathered.done()..size, &setting.variables)
        {
            if run.is_stopped() {
                return Err(Interruption::Stopped);
            }
            let attempt = Attempt {
                run,
                setting,
                arguments: &arguments,
                items: count,
                timeout: timeout(run, count),
            };
            attempt.make(&mut self.supervisor, &mut self.buffer, gathered)?;
            if template.form != Form::EachItem || run.is_over() || gathered.is_full() {
                break;
            }
        }
        Ok(())
    }
}

/// Each of a run's items has the job's timeout. But one item that hangs should not get the time of
/// thousands, so a run that is far past its expected time is ended sooner, and its chunk is then split.
fn timeout(run: &ChunkRun, items: u64) -> Option<Duration> {
    let each = run.chunk.context.as_ref()?.timeout_seconds?;
    Duration::try_from_secs_f64(
        (each * items as f64).min(each + 4.0 * run.chunk.time_limit_seconds),
    )
    .ok()
}
