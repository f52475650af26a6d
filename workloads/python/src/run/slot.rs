//! One slot's warm interpreters, and how a chunk runs on one of them.

use std::{collections::BTreeMap, ffi::OsString, io, ops::Range, sync::Arc};

use paceline_protocol::{ChunkError, UserName};
use paceline_usercode::{Content, Workspace};
use paceline_workload::{BlockingSlot, ChunkResult, ChunkRun, Report};
use serde_json::Value;

use super::{
    early::EarlyReport,
    interpreter::{Interpreter, NoReply},
    messages::{Ended, Message, Reply},
    requests::Home,
    results::Results,
    wait::Wait,
};
use crate::wire::{Params, Piece};

/// A slot keeps this many interpreters, for users or sets of files that take turns on it.
const MAX_WARM_INTERPRETERS: usize = 3;

/// What all the slots of a worker share.
pub struct Shared {
    pub workspace: Workspace,
    /// The program that is an interpreter, and its arguments.
    pub command: Vec<OsString>,
    pub has_failure_hook: bool,
}

/// Fields are dropped in order, so the interpreters' folders go before the workspace that has them.
pub struct Slot {
    /// The idle interpreters. The one that was used last is last.
    idle: Vec<WarmInterpreter>,
    shared: Arc<Shared>,
}

/// Fields are dropped in order, so the process goes before its folder.
struct WarmInterpreter {
    interpreter: Interpreter,
    home: Home,
    identity: Identity,
}

/// What two jobs must have in common to share an interpreter.
#[derive(PartialEq)]
struct Identity {
    user: Option<UserName>,
    /// The digest of the job's files.
    files: Option<String>,
    env: BTreeMap<String, String>,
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
            let interpreter = &mut warm.interpreter;
            let mut early = EarlyReport::new(run);
            let ended = match run.untimed(|run| Wait::new(interpreter, run).until_reply(run)) {
                // A stale interpreter is dropped, and a new one takes the chunk.
                Ok(Reply::Stale) => continue,
                Ok(Reply::Loaded) => wait_for_items(interpreter, run, &mut early),
                Ok(Reply::Ended(ended)) => Ok(ended),
                Err(no_reply) => Err(no_reply),
            };
            return self.final_report(warm, ended, early, run, &params);
        }
    }
}

impl Slot {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            idle: Vec::new(),
            shared,
        }
    }

    /// Sends the chunk to an interpreter, and returns that.
    fn start_chunk(
        &mut self,
        run: &ChunkRun,
        params: &Params,
    ) -> Result<WarmInterpreter, Box<ChunkError>> {
        let mut warm = self.take_interpreter(run, params)?;
        let request = warm.home.request(&self.shared.workspace, run, params)?;
        warm.interpreter.send(&Message::Request(request));
        Ok(warm)
    }

    /// Takes the idle interpreter that the chunk's job may use, or starts one.
    fn take_interpreter(
        &mut self,
        run: &ChunkRun,
        params: &Params,
    ) -> Result<WarmInterpreter, Box<ChunkError>> {
        let context = run.chunk.context.as_ref();
        let identity = Identity {
            user: context.map(|context| context.user.clone()),
            files: params.files.clone(),
            env: params.recipe.env.clone(),
        };
        self.idle
            .retain_mut(|warm| warm.interpreter.is_alive() && warm.home.folder.path().is_dir());
        if let Some(place) = self.idle.iter().position(|warm| warm.identity == identity) {
            return Ok(self.idle.remove(place));
        }
        if self.idle.len() >= MAX_WARM_INTERPRETERS {
            self.idle.remove(0);
        }

        let workspace = &self.shared.workspace;
        let folder = workspace.job_folder(run, params.files.as_deref())?;
        let mut variables = Vec::new();
        for (name, value) in &identity.env {
            variables.push((name.into(), value.into()));
        }
        Ok(WarmInterpreter {
            interpreter: Interpreter::start(&self.shared.command, &variables, folder.path())?,
            home: Home::new(folder),
            identity,
        })
    }

    /// Reports what was not reported early, and keeps the interpreter if it is still alive.
    fn final_report(
        &mut self,
        mut warm: WarmInterpreter,
        ended: Result<Ended, NoReply>,
        early: EarlyReport,
        run: &ChunkRun,
        params: &Params,
    ) -> ChunkResult {
        let mut log = warm.interpreter.take_log();
        let finished = take_results(&warm.interpreter.results, early, run).map_err(|error| {
            ChunkError::suspecting_worker(format!("cannot send the results: {error}"))
        })?;

        // An error is the next item's, so one that comes after the last item is dropped.
        let mut error = None;
        let mut value = Value::Null;
        match ended {
            Ok(ended) => {
                self.idle.push(warm);
                value = ended.value;
                if let Some(raised) = ended.error
                    && !finished.is_complete
                {
                    error = Some(raised.into_error(log.take().unwrap_or_default()));
                }
            }
            Err(NoReply::Died(mut death)) if !finished.is_complete => {
                if self.shared.has_failure_hook {
                    self.call_failure_hooks(run, params, finished.items.end, &death.message)?;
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
        let mut report = Report::new(finished.items.end - finished.items.start, &piece)?;
        report.error = error;
        report.log = log;
        Ok(report)
    }

    /// An interpreter that has died on `item` could not call the hooks, so its successor does.
    fn call_failure_hooks(
        &mut self,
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
            self.idle.push(successor);
        }
        Ok(())
    }
}

/// Waits while an interpreter that has loaded the function calls it on the chunk's items.
fn wait_for_items(
    interpreter: &mut Interpreter,
    run: &mut ChunkRun,
    early: &mut EarlyReport,
) -> Result<Ended, NoReply> {
    let mut wait = Wait::new(interpreter, run);
    loop {
        match wait.poll(run)? {
            None => early.send_if_due(&mut wait, run),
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
