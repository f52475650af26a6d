//! How a slot runs a chunk on a warm interpreter.

use std::{io, ops::Range, sync::Arc};

use paceline_protocol::{Base64, ChunkError, MemoryShortage};
use paceline_usercode::{Content, LiveLog, LogRate, Workspace, stopped_for_memory};
use paceline_workload::{BlockingSlot, ChunkResult, ChunkRun, Report};
use serde_json::Value;

use super::{
    early::EarlyReport,
    follow::{Outcome, follow_chunk},
    idle::{Identity, IdleInterpreters, WarmInterpreter},
    interpreter::{Interpreter, NoReply},
    launcher::Launcher,
    messages::{Message, Reply},
    requests::Home,
    results::Results,
    wait::{self, Wait},
};
use crate::wire::{ChunkItems, Params, Piece};

/// What all the slots of a worker share.
///
/// Fields are dropped in order, so the interpreters' folders go before the workspace that has them.
pub struct Shared {
    pub idle: IdleInterpreters,
    pub workspace: Arc<Workspace>,
    pub launcher: Launcher,
    pub has_failure_hook: bool,
}

pub struct Slot {
    shared: Arc<Shared>,
}

/// The results that a chunk's final report carries.
struct Finished {
    items: Range<u64>,
    results: Content,
    /// Whether these are all the items that the report had to cover.
    is_complete: bool,
}

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> ChunkResult {
        let params: Params = run.params()?;
        let log_rate = if params.recipe.forward_output {
            LogRate::FOR_OUTPUT
        } else {
            LogRate::FOR_PEOPLE
        };
        // A chunk has one log. A second would number its batches anew, and they would be taken for repeats.
        let mut live_log = Some(LiveLog::new(run, log_rate));
        loop {
            let mut warm = run.untimed(|run| self.start_chunk(run, &params))?;
            warm.interpreter.live_log = live_log;
            // A stale interpreter is dropped, and a new one takes the chunk.
            if let Some(outcome) = follow_chunk(&mut warm.interpreter, run, &params.recipe) {
                return self.final_report(warm, outcome, run, &params);
            }
            live_log = warm.interpreter.live_log.take();
        }
    }
}

impl Slot {
    pub fn new(shared: Arc<Shared>) -> Self {
        shared.idle.add_slot();
        Self { shared }
    }

    /// Sends the chunk to an interpreter, and returns that.
    fn start_chunk(
        &self,
        run: &ChunkRun,
        params: &Params,
    ) -> Result<WarmInterpreter, Box<ChunkError>> {
        let mut warm = self.take_interpreter(run, params)?;
        let fetcher = &mut warm.interpreter.fetcher;
        let request = warm
            .home
            .request(&self.shared.workspace, fetcher, run, params)?;
        warm.interpreter.send(&Message::Request(request));
        Ok(warm)
    }

    /// Takes an idle interpreter that the chunk may use, or starts one.
    fn take_interpreter(
        &self,
        run: &ChunkRun,
        params: &Params,
    ) -> Result<WarmInterpreter, Box<ChunkError>> {
        let identity = Identity::of(&run.chunk, params);
        while let Some(warm) = self.shared.idle.take(&identity, &run.chunk) {
            if warm.is_intact() {
                return Ok(warm);
            }
        }
        let workspace = &self.shared.workspace;
        let launcher = &self.shared.launcher;
        let (launch, environment) = launcher.launch(run, &params.recipe, &identity.variables)?;
        let folder = workspace.job_folder(run, params.files.as_deref())?;
        Ok(WarmInterpreter {
            interpreter: Interpreter::start(&launch, folder.path(), workspace)?,
            home: Home::new(folder),
            environment,
            identity,
            is_reused: false,
            batch_jobs: Vec::new(),
        })
    }

    /// Reports what was not reported early, and keeps the interpreter if it is still alive.
    fn final_report(
        &self,
        mut warm: WarmInterpreter,
        outcome: Outcome,
        run: &ChunkRun,
        params: &Params,
    ) -> ChunkResult {
        let mut log = warm.interpreter.take_log();
        let results = &warm.interpreter.results;
        let finished = take_results(results, outcome.early, run).map_err(|error| {
            ChunkError::suspecting_worker(format!("cannot send the results: {error}"))
        })?;
        let next_item = finished.items.end;
        let is_batch = params.recipe.batches;
        // A function may load its model in its first call, so that call does not show its speed.
        let is_warm_up = is_batch && !finished.items.is_empty() && warm.note_batch(&run.chunk);

        // An error is the next item's, so one that comes after the last item is dropped.
        let mut error = None;
        let mut value = Value::Null;
        match outcome.ended {
            Ok(ended) => {
                self.shared.idle.put(warm);
                value = ended.value;
                if let Some(raised) = ended.error
                    && !finished.is_complete
                {
                    let mut raised = raised.into_error(log.take().unwrap_or_default());
                    // The interpreter has split the batch until it found the item that raises.
                    raised.is_exact = is_batch;
                    error = Some(raised);
                }
            }
            Err(NoReply::Died(mut death)) if !finished.is_complete => {
                let may_be_any_items =
                    is_batch && outcome.was_loaded && run.chunk.end - next_item > 1;
                if let Some(shortage) = death.memory_shortage {
                    // A batch that looks too large is only halved, which needs no proof.
                    let has_run_others = warm.is_reused || next_item > run.chunk.start;
                    *death = memory_error(shortage, has_run_others && !may_be_any_items);
                } else if self.shared.has_failure_hook && !may_be_any_items {
                    self.call_failure_hooks(run, params, next_item, &death.message)?;
                }
                death.is_exact = is_batch && !may_be_any_items;
                death.stderr = Some(log.take().unwrap_or_default());
                error = Some(*death);
            }
            Err(NoReply::Died(_) | NoReply::Stopped) => {}
        }

        let piece = Piece {
            results: finished.results,
            value,
        };
        let mut report = Report::new(next_item - finished.items.start, &piece)?;
        let times = outcome.times;
        report.usage = times.finish(next_item, error.is_some(), outcome.items_ended);
        report.error = error;
        report.log = log;
        report.is_warm_up = is_warm_up;
        if matches!(params.items, ChunkItems::Blocks(_)) {
            // The worker asks this much sooner for the job's next chunk, and fetches its blocks ahead.
            report.fetch_time = outcome.fetch_time;
        }
        Ok(report)
    }

    /// An interpreter that has died on `item` could not call the hooks, so its successor does.
    fn call_failure_hooks(
        &self,
        run: &ChunkRun,
        params: &Params,
        item: u64,
        cause: &str,
    ) -> Result<(), Box<ChunkError>> {
        let mut successor = self.take_interpreter(run, params)?;
        let workspace = &self.shared.workspace;
        let fetcher = &mut successor.interpreter.fetcher;
        let mut request = successor.home.request(workspace, fetcher, run, params)?;
        request.start = item;
        request.died = Some(cause);
        successor.interpreter.send(&Message::Request(request));
        let timeout = wait::item_timeout(run);
        let reply = Wait::new(&mut successor.interpreter, run, timeout).until_reply(run);
        if let Ok(Reply::Ended(_)) = reply {
            self.shared.idle.put(successor);
        }
        Ok(())
    }
}

/// Earlier items may have left memory in an interpreter. So an item has proved too large only if it
/// was its interpreter's first.
fn memory_error(mut shortage: MemoryShortage, has_run_others: bool) -> ChunkError {
    if has_run_others {
        shortage.is_too_large = false;
    }
    stopped_for_memory("the function", shortage)
}

/// Takes the results that were not reported early from an interpreter that is idle or dead.
fn take_results(results: &Results, early: EarlyReport, run: &ChunkRun) -> io::Result<Finished> {
    let first = run.chunk.start;
    if !matches!(early, EarlyReport::Sent(_))
        && let Some((framed, all)) = results.gather_from_memory(first)?
    {
        results.clear_shared_memory()?;
        return Ok(Finished {
            items: first..first + all.items,
            results: Content::Base64(Base64(framed)),
            is_complete: first + all.items >= run.chunk.end,
        });
    }
    let all = results.gather(first)?;
    let finished = match early {
        EarlyReport::Sent(reported) => {
            let slow_item = first + reported;
            let copied = results.copy_item(slow_item)?;
            Finished {
                items: slow_item..slow_item + copied.extent.items,
                results: Content::send(&copied.file, run)?,
                is_complete: copied.extent.items == 1,
            }
        }
        EarlyReport::Possible | EarlyReport::Impossible => Finished {
            items: first..first + all.items,
            results: Content::send(results.file(), run)?,
            is_complete: first + all.items >= run.chunk.end,
        },
    };
    results.clear()?;
    Ok(finished)
}
