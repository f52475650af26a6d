//! A slot that runs command chunks: it sets each up, runs its items in turn, and reports them.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use paceline_protocol::{Chunk, ChunkError, ChunkId, JobId};
use paceline_usercode::{AsyncSupervisor, LogRate, Spare, Workspace};
use paceline_workload::{
    AsyncSlot, ChunkFuture, ChunkResult, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};
use parking_lot::Mutex;

use super::{
    arguments,
    collect::note_at_end_of_chunk,
    early_report::EarlyReport,
    errors::Interruption,
    executor::Executor,
    inputs::Inputs,
    output::ChunkOutput,
    piece_extras::Extras,
    set_up::{self, SlotFolder, Surroundings},
    task,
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
        workspace: Arc::new(Workspace::new(settings)),
        worker_name: settings.name.clone(),
        fetched_ahead: Mutex::default(),
        next_slot_number: AtomicUsize::new(0),
        folder_work: Throttle::new(),
    })))
}

struct CommandRunner {
    workspace: Arc<Workspace>,
    worker_name: String,
    /// The inputs of the chunks that wait for a slot.
    fetched_ahead: Mutex<HashMap<ChunkId, Inputs>>,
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

    fn fetch_ahead(self: Arc<Self>, run: ChunkRun) -> Option<Box<dyn Send>> {
        let entries = run.params::<Params>().ok()?.inputs?;
        let inputs = Inputs::new(entries, run.link, &self.workspace);
        let chunk_id = run.chunk.chunk_id.clone();
        self.fetched_ahead.lock().insert(chunk_id.clone(), inputs);
        Some(Box::new(FetchingAhead {
            runner: self,
            chunk_id,
        }))
    }
}

/// Dropping it stops the fetching for a chunk that has not started.
struct FetchingAhead {
    runner: Arc<CommandRunner>,
    chunk_id: ChunkId,
}

impl Drop for FetchingAhead {
    fn drop(&mut self) {
        self.runner.fetched_ahead.lock().remove(&self.chunk_id);
    }
}

/// The fields are dropped in order, which matters: processes must go before their folder, and the
/// folder before the workspace that holds it.
struct Slot {
    supervisor: AsyncSupervisor,
    /// The folder of the last chunk, which the job's next chunk uses again.
    folder: Option<Spare<SlotFolder>>,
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
        let template = template_of(&params)?;
        let mut inputs = self.inputs(run, &params);
        let (folder, surroundings) = match self.set_up(run, &params).await {
            Ok((folder, surroundings)) => (folder, Arc::new(surroundings)),
            Err(_) if run.is_stopped() => return Ok(Report::default()),
            Err(error) => return Err(error),
        };

        let mut output =
            ChunkOutput::new(&surroundings.job_dir, Extras::of(&params, &surroundings));
        let outcome = self
            .run_items(
                run,
                &params,
                &template,
                &surroundings,
                inputs.as_mut(),
                &mut output,
            )
            .await;
        let fetch_time = inputs.map_or(Duration::ZERO, |it| it.first_fetch_time);
        let is_quick = template.form == Form::EachItem && has_quick_items(output.done, run);
        self.quick_job = is_quick.then(|| run.chunk.job_id.clone());
        if let Some(folder) = surroundings.run_folder.clone()
            && params.inputs.is_none()
        {
            let note = move |output: &mut ChunkOutput| {
                note_at_end_of_chunk(&mut folder.lock(), &mut output.not_returned);
            };
            output.on_blocking_thread(note).await;
        }
        let report = if outcome.is_ok() && output.has_much_to_send() {
            output.into_sending(run).await.map(|sending| Report {
                sending: Some(sending),
                ..Report::default()
            })
        } else {
            output.into_report(run).await
        };
        // A line of a `parallel` job that fails has been tidied up after like any other.
        let is_tidy = match &outcome {
            Err(Interruption::Failed(error)) => !error.detail.is_null(),
            other => other.is_ok(),
        };
        if is_tidy && report.is_ok() && !surroundings.is_spoilt() {
            let file_bytes = folder.job.file_bytes;
            self.folder = Some(self.runner.workspace.set_aside(folder, file_bytes));
        } else {
            // No retry must meet what this attempt has left half done.
            self.runner.folder_work.run(move || drop(folder)).await;
        }
        match (report, outcome) {
            (Ok(report), Err(Interruption::Failed(error))) => Ok(Report {
                error: Some(*error),
                ..report
            }),
            (Ok(report), Ok(()) | Err(Interruption::Stopped)) => Ok(Report {
                fetch_time,
                ..report
            }),
            (Err(Interruption::Stopped), _) => Ok(Report::default()),
            (Err(Interruption::Failed(error)), _) => Err(error),
        }
    }

    /// Starts to fetch the inputs of a `transfer` chunk, unless that began while it waited.
    fn inputs(&self, run: &ChunkRun, params: &Params) -> Option<Inputs> {
        let entries = params.inputs.as_ref()?;
        let begun = self.runner.fetched_ahead.lock().remove(&run.chunk.chunk_id);
        let begin = || Inputs::new(entries.clone(), run.link.clone(), &self.runner.workspace);
        Some(begun.unwrap_or_else(begin))
    }

    /// Makes the job's folder unless the slot has it, and works out where and how commands start.
    async fn set_up(
        &mut self,
        run: &mut ChunkRun,
        params: &Arc<Params>,
    ) -> Result<(SlotFolder, Surroundings), Box<ChunkError>> {
        let last_folder = self.folder.take().and_then(Spare::take);
        let workspace = self.runner.workspace.clone();
        let last_folder = match last_folder {
            Some(folder) if set_up::can_reuse(&folder, run) && !set_up::names_a_folder(params) => {
                let surroundings = Surroundings::new(
                    run,
                    params,
                    &folder,
                    &workspace,
                    self.number,
                    &self.runner.worker_name,
                )?;
                return Ok((folder, surroundings));
            }
            other => other,
        };
        let params = params.clone();
        let same_run = run.clone();
        let number = self.number;
        let worker_name = self.runner.worker_name.clone();
        let prepare = move || {
            let folder = set_up::slot_folder(&workspace, last_folder, &same_run, &params)?;
            let surroundings = Surroundings::new(
                &same_run,
                &params,
                &folder,
                &workspace,
                number,
                &worker_name,
            )?;
            Ok((folder, surroundings))
        };
        let began = Instant::now();
        let prepared = self.runner.folder_work.run(prepare).await;
        run.exclude(began.elapsed());
        prepared
    }

    /// Executes the command once or, if it takes one item at a time, until the chunk is over.
    async fn run_items(
        &mut self,
        run: &mut ChunkRun,
        params: &Params,
        template: &Template,
        surroundings: &Arc<Surroundings>,
        mut inputs: Option<&mut Inputs>,
        output: &mut ChunkOutput,
    ) -> Result<(), Interruption> {
        let size = run.chunk.end - run.chunk.start;
        let early_report = if template.form == Form::EachItem && size > 1 {
            EarlyReport::Possible
        } else {
            EarlyReport::NotNeeded
        };
        let has_live_output = params
            .recipe
            .parallel
            .as_ref()
            .is_some_and(|it| it.live_output);
        let log_rate = if has_live_output {
            LogRate::FOR_OUTPUT
        } else {
            LogRate::FOR_PEOPLE
        };
        let mut executor = Executor::new(
            &mut self.supervisor,
            &mut self.read_buffer,
            surroundings,
            run,
            output,
            early_report,
            log_rate,
        );
        let mut done = 0;
        while let Some(invocation) =
            arguments::next_invocation(template, params, done..size, &surroundings.variables)
        {
            if let Some(inputs) = &mut inputs {
                executor.place_inputs(inputs, invocation.items).await?;
            }
            executor.execute(&invocation).await?;
            done += invocation.items;
            let is_last = template.form != Form::EachItem || done == size;
            if is_last || !executor.may_start_another(inputs.as_deref()).await {
                break;
            }
        }
        Ok(())
    }
}

fn template_of(params: &Params) -> Result<Template, Box<ChunkError>> {
    if let Some(parallel) = &params.recipe.parallel {
        return Ok(Template::of_lines(task::find_shell(&parallel.shell)));
    }
    let template = Template::new(&params.recipe.command, params.items.over(), &params.names);
    template.map_err(|cause| {
        ChunkError::worker(format!("the command {cause}; upgrade the worker")).into()
    })
}

fn has_quick_items(done: u64, run: &ChunkRun) -> bool {
    run.elapsed().as_secs_f64() < done as f64 * QUICK_COMMAND.as_secs_f64()
}
