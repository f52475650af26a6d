//! Keeps one slow item from holding up the rest of its chunk.
//!
//! The items before it are reported while it still runs, and those after it go back to the job. So
//! the interpreter must not start those. After an item that took more than a moment, it first
//! stores the result and then looks for a message. The worker does the opposite: it first says that
//! the time is up, and then looks whether there is a new result. If there is none, the interpreter
//! has yet to look, and is sure to find the message.

use paceline_usercode::Content;
use paceline_workload::{ChunkRun, Report};
use serde_json::Value;

use super::wait::Wait;
use crate::wire::{Piece, Recipe};

/// Whether a chunk has been reported early.
#[derive(Clone, Copy)]
pub enum EarlyReport {
    /// It has not, but it may yet be.
    Possible,
    /// It will not be, so its final report covers all its items.
    Impossible,
    /// This many first results have been, so the final report covers the next item alone.
    Sent(u64),
}

impl EarlyReport {
    /// A batch has all its items running at once, so none can be given back.
    pub fn new(run: &ChunkRun, recipe: &Recipe) -> Self {
        if run.chunk.end - run.chunk.start > 1 && !recipe.batches {
            Self::Possible
        } else {
            Self::Impossible
        }
    }

    /// Reports the finished items if the chunk is over and its running item is slow.
    pub fn send_if_due(&mut self, wait: &mut Wait<'_>, run: &mut ChunkRun) {
        let is_due = matches!(self, Self::Possible)
            && wait.item_time() >= run.slow_item_time()
            && run.is_over()
            && !run.is_stopped();
        if is_due {
            *self = send(wait, run);
        }
    }
}

/// If anything fails here, the results stay where they are, for the final report.
fn send(wait: &mut Wait<'_>, run: &mut ChunkRun) -> EarlyReport {
    wait.send_time_is_up();
    let results = &wait.interpreter.results;
    let finished = match results.copy_if_still_at(wait.position(), run.chunk.start) {
        Ok(Some(finished)) => finished,
        // The slow item has just ended. The next may have started, and may turn out slow too.
        Ok(None) => return EarlyReport::Possible,
        Err(_) => return EarlyReport::Impossible,
    };
    let done = finished.extent.items;
    if run.chunk.start + done >= run.chunk.end {
        return EarlyReport::Impossible;
    }
    let Ok(results) = Content::send(&finished.file, run) else {
        return EarlyReport::Impossible;
    };
    let piece = Piece {
        results,
        value: Value::Null,
    };
    let Ok(mut report) = Report::new(done, &piece) else {
        return EarlyReport::Impossible;
    };
    let running_for = wait.item_time();
    report.usage = wait.times.take_before(run.chunk.start + done, running_for);
    run.report_early(report, running_for);
    EarlyReport::Sent(done)
}
