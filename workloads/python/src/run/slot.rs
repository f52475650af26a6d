//! How a slot runs a chunk on a warm interpreter.

use std::{ffi::OsString, io, ops::Range, sync::Arc, time::Instant};

use paceline_protocol::{ChunkError, MemoryShortage};
use paceline_usercode::{Content, LiveLog, LogRate, Workspace, stopped_for_memory};
use paceline_workload::{BlockingSlot, ChunkResult, ChunkRun, Report};
use serde_json::Value;

use super::{
    early::EarlyReport,
    idle::{Identity, IdleInterpreters, WarmInterpreter},
    interpreter::{Interpreter, NoReply},
    item_times::{ItemTimes, ItemsEnded},
    messages::{Ended, Message, Reply},
    requests::Home,
    results::Results,
    wait::Wait,
};
use crate::wire::{Params, Piece};

/// What all the slots of a worker share.
///
/// Fields are dropped in order, so the interpreters' folders go before the workspace that has them.
pub struct Shared {
    pub idle: IdleInterpreters,
    pub workspace: Workspace,
    /// The program that is an interpreter, and its arguments.
    pub command: Vec<OsString>,
    pub has_failure_hook: bool,
}

pub struct Slot {
    shared: Arc<Shared>,
}

/// What became of a chunk on its interpreter.
struct Outcome {
    ended: Result<Ended, NoReply>,
    early: EarlyReport,
    times: ItemTimes,
    items_ended: ItemsEnded,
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
        loop {
            let mut warm = run.untimed(|run| self.start_chunk(run, &params))?;
            // A stale interpreter is dropped, and a new one takes the chunk.
            if let Some(outcome) = follow_chunk(&mut warm.interpreter, run) {
                return self.final_report(warm, outcome, run, &params);
            }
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
        let request = warm.home.request(&self.shared.workspace, run, params)?;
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
            if warm.home.folder.is_intact() {
                return Ok(warm);
            }
        }
        let workspace = &self.shared.workspace;
        let folder = workspace.job_folder(run, params.files.as_deref())?;
        let command = &self.shared.command;
        Ok(WarmInterpreter {
            interpreter: Interpreter::start(command, &identity.variables, folder.path())?,
            home: Home::new(folder),
            identity,
            is_reused: false,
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
                    error = Some(raised.into_error(log.take().unwrap_or_default()));
                }
            }
            Err(NoReply::Died(mut death)) if !finished.is_complete => {
                if let Some(shortage) = death.memory_shortage {
                    let has_run_others = warm.is_reused || next_item > run.chunk.start;
                    *death = memory_error(shortage, has_run_others);
                } else if self.shared.has_failure_hook {
                    self.call_failure_hooks(run, params, next_item, &death.message)?;
                }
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
        let mut request = successor.home.request(workspace, run, params)?;
        request.start = item;
        request.died = Some(cause);
        successor.interpreter.send(&Message::Request(request));
        let reply = Wait::new(&mut successor.interpreter, run).until_reply(run);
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

/// Waits while an interpreter runs the chunk that it was sent. Gives `None` if it is stale.
fn follow_chunk(interpreter: &mut Interpreter, run: &mut ChunkRun) -> Option<Outcome> {
    if let Some(ancestor) = interpreter.ancestor() {
        run.signals.memory.begin_program(ancestor);
    }
    interpreter.live_log = Some(LiveLog::new(run, LogRate::FOR_PEOPLE));
    let first_reply = run.untimed(|run| Wait::new(interpreter, run).until_reply(run));

    let mut early = EarlyReport::new(run);
    let mut wait = Wait::new(interpreter, run);
    let ended = match first_reply {
        Ok(Reply::Stale) => {
            run.signals.memory.end_program();
            return None;
        }
        Ok(Reply::Loaded | Reply::Timed(_)) => wait_for_items(&mut wait, run, &mut early),
        Ok(Reply::Ended(ended)) => Ok(ended),
        Err(no_reply) => Err(no_reply),
    };
    let items_ended = ItemsEnded {
        at: Instant::now(),
        since_last_result: wait.item_time(),
        peak_bytes: run.signals.memory.end_program(),
    };
    Some(Outcome {
        ended,
        early,
        times: wait.times,
        items_ended,
    })
}

/// Waits while an interpreter that has loaded the function calls it on the chunk's items.
fn wait_for_items(
    wait: &mut Wait<'_>,
    run: &mut ChunkRun,
    early: &mut EarlyReport,
) -> Result<Ended, NoReply> {
    loop {
        match wait.poll(run)? {
            None => early.send_if_due(wait, run),
            Some(Reply::Ended(ended)) => return Ok(ended),
            Some(reply) => {
                let cause = format!("Python's reply makes no sense: {reply:?} during a chunk");
                return Err(wait.interpreter.kill(ChunkError::item(cause)));
            }
        }
    }
}

/// Takes the results that were not reported early from an interpreter that is idle or dead.
fn take_results(results: &Results, early: EarlyReport, run: &ChunkRun) -> io::Result<Finished> {
    let first = run.chunk.start;
    let all = results.gather(first)?;
    let finished = match early {
        EarlyReport::Sent(reported) => {
            let slow_item = first + reported.frames;
            let copied = results.copy_one_after(reported, first)?;
            Finished {
                items: slow_item..slow_item + copied.extent.frames,
                results: Content::send(&copied.file, run)?,
                is_complete: copied.extent.frames == 1,
            }
        }
        EarlyReport::Possible | EarlyReport::Impossible => Finished {
            items: first..first + all.frames,
            results: Content::send(results.file(), run)?,
            is_complete: first + all.frames >= run.chunk.end,
        },
    };
    results.clear()?;
    Ok(finished)
}
