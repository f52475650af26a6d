//! A slot that runs command chunks: it sets each up, runs its items in turn, and reports them.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use paceline_protocol::{Chunk, ChunkError, JobId};
use paceline_usercode::{AsyncSupervisor, JobFolder, Workspace};
use paceline_workload::{
    AsyncSlot, ChunkFuture, ChunkResult, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};

use super::{
    arguments,
    early_report::EarlyReport,
    errors::Interruption,
    executor::Executor,
    output::ChunkOutput,
    set_up::{self, Surroundings},
    throttle::Throttle,
};
use crate::{
    template::{Form, Template},
    wire::Params,
};

/// Commands that are quicker than this get a thread for each slot. A thread that slots share often
/// wakes on a core that another slot's command is using, while the free slot's core idles.
const QUICK_COMMAND: Duration = Duration::from_millis(20);

/// The worker's runner of commands, if its operator allows them.
pub fn runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    if !settings.allow_commands {
        return Ok(None);
    }
    Ok(Some(Arc::new(CommandRunner {
        workspace: Workspace::new(settings),
        next_slot_number: AtomicUsize::new(0),
        folder_work: Throttle::new(),
    })))
}

struct CommandRunner {
    workspace: Workspace,
    next_slot_number: AtomicUsize,
    /// Runs the making and the removing of folders, which all slots may want at the same moment.
    folder_work: Throttle,
}

impl Runner for CommandRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        let number = self.next_slot_number.fetch_add(1, Ordering::Relaxed);
        SlotRunner::Async(Box::new(Slot {
            supervisor: AsyncSupervisor::default(),
            folder: None,
            runner: self,
            number,
            read_buffer: vec![0; 64 << 10],
            quick_job: None,
        }))
    }
}

/// The fields are dropped in order, which matters: processes must go before their folder, and the
/// folder before the workspace that holds it.
struct Slot {
    supervisor: AsyncSupervisor,
    /// The folder of the current or the last chunk, which the job's next chunk uses again.
    folder: Option<JobFolder>,
    runner: Arc<CommandRunner>,
    /// What commands see as `$PACELINE_SLOT`.
    number: usize,
    read_buffer: Vec<u8>,
    /// The job of the last chunk, if its commands were quick.
    quick_job: Option<JobId>,
}

impl AsyncSlot for Slot {
    fn run<'a>(&'a mut self, run: &'a mut ChunkRun) -> ChunkFuture<'a> {
        Box::pin(self.run_chunk(run))
    }

    fn wants_own_thread(&self, chunk: &Chunk) -> bool {
        self.quick_job.as_ref() == Some(&chunk.job_id)
    }
}

impl Slot {
    async fn run_chunk(&mut self, run: &mut ChunkRun) -> ChunkResult {
        self.supervisor.move_to_current_runtime().await;
        let params: Arc<Params> = Arc::new(run.params()?);
        let template =
            Template::new(&params.recipe.command, params.items.over()).map_err(|cause| {
                ChunkError::worker(format!("the command {cause}; upgrade the worker"))
            })?;
        let surroundings = match self.set_up(run, &params).await {
            Ok(surroundings) => surroundings,
            Err(_) if run.is_stopped() => return Ok(Report::default()),
            Err(error) => return Err(error),
        };

        let mut output = ChunkOutput::new(&surroundings.job_dir);
        let outcome = self
            .run_items(run, &params, &template, &surroundings, &mut output)
            .await;
        let report = output.into_report(run).await;
        let is_quick = template.form == Form::EachItem
            && report.as_ref().is_ok_and(|it| has_quick_items(it, run));
        self.quick_job = is_quick.then(|| run.chunk.job_id.clone());
        if outcome.is_err() || report.is_err() {
            // No retry must meet what this attempt has left half done.
            let folder = self.folder.take();
            self.runner.folder_work.run(move || drop(folder)).await;
        }
        match (report, outcome) {
            (Ok(report), Err(Interruption::Failed(error))) => Ok(Report {
                error: Some(*error),
                ..report
            }),
            (Ok(report), Ok(()) | Err(Interruption::Stopped)) => Ok(report),
            (Err(Interruption::Stopped), _) => Ok(Report::default()),
            (Err(Interruption::Failed(error)), _) => Err(error),
        }
    }

    /// Makes the job's folder unless the slot has it, and works out where and how commands start.
    async fn set_up(
        &mut self,
        run: &mut ChunkRun,
        params: &Arc<Params>,
    ) -> Result<Surroundings, Box<ChunkError>> {
        if let Some(folder) = &self.folder
            && set_up::can_reuse(folder, run)
            && !set_up::names_a_folder(params)
        {
            return Surroundings::new(run, params, folder, self.number);
        }

        let began = Instant::now();
        let last_folder = self.folder.take();
        let runner = self.runner.clone();
        let params = params.clone();
        let same_run = run.clone();
        let number = self.number;
        let prepare = move || {
            let folder = set_up::job_folder(&runner.workspace, last_folder, &same_run, &params)?;
            let surroundings = Surroundings::new(&same_run, &params, &folder, number)?;
            Ok::<_, Box<ChunkError>>((folder, surroundings))
        };
        let prepared = self.runner.folder_work.run(prepare).await;
        run.exclude(began.elapsed());

        let (folder, surroundings) = prepared?;
        self.folder = Some(folder);
        Ok(surroundings)
    }

    /// Executes the command once or, if it takes one item at a time, until the chunk is over.
    async fn run_items(
        &mut self,
        run: &mut ChunkRun,
        params: &Params,
        template: &Template,
        surroundings: &Surroundings,
        output: &mut ChunkOutput,
    ) -> Result<(), Interruption> {
        let size = run.chunk.end - run.chunk.start;
        let early_report = if template.form == Form::EachItem && size > 1 {
            EarlyReport::Possible
        } else {
            EarlyReport::NotNeeded
        };
        let mut executor = Executor::new(
            &mut self.supervisor,
            &mut self.read_buffer,
            surroundings,
            run,
            output,
            early_report,
        );
        let mut done = 0;
        while let Some(invocation) =
            arguments::next_invocation(template, &params.items, done..size, &surroundings.variables)
        {
            executor.execute(&invocation).await?;
            done += invocation.items;
            if template.form != Form::EachItem || !executor.may_start_another() {
                break;
            }
        }
        Ok(())
    }
}

fn has_quick_items(report: &Report, run: &ChunkRun) -> bool {
    run.elapsed().as_secs_f64() < report.done as f64 * QUICK_COMMAND.as_secs_f64()
}
