//! Follows an interpreter through one chunk, from its request to its last reply.

use std::time::{Duration, Instant};

use paceline_protocol::ChunkError;
use paceline_workload::ChunkRun;

use super::{
    early::EarlyReport,
    interpreter::{Interpreter, NoReply},
    item_times::{ItemTimes, ItemsEnded},
    messages::{Ended, Reply},
    wait::{self, Wait},
};
use crate::wire::Recipe;

/// What became of a chunk on its interpreter.
pub struct Outcome {
    pub ended: Result<Ended, NoReply>,
    /// Whether the function was loaded, so that it may have been called.
    pub was_loaded: bool,
    /// How long the uploads that it asked for took to fetch.
    pub fetch_time: Duration,
    pub early: EarlyReport,
    pub times: ItemTimes,
    pub items_ended: ItemsEnded,
}

/// Waits while an interpreter runs the chunk that it was sent. Gives `None` if it is stale.
pub fn follow_chunk(
    interpreter: &mut Interpreter,
    run: &mut ChunkRun,
    recipe: &Recipe,
) -> Option<Outcome> {
    if let Some(ancestor) = interpreter.ancestor() {
        run.signals.memory.begin_program(ancestor);
    }
    let load_timeout = wait::item_timeout(run);
    let first_reply = run.untimed(|run| Wait::new(interpreter, run, load_timeout).until_reply(run));
    let was_loaded = matches!(first_reply, Ok(Reply::Loaded | Reply::Timed(_)));

    let mut early = EarlyReport::new(run, recipe);
    let mut wait = Wait::new(interpreter, run, wait::call_timeout(run, recipe));
    let ended = match first_reply {
        Ok(Reply::Stale) => {
            run.signals.memory.end_program();
            return None;
        }
        Ok(Reply::Loaded | Reply::Timed(_)) => wait_for_items(&mut wait, run, &mut early),
        Ok(Reply::Ended(ended)) => Ok(ended),
        Err(no_reply) => Err(no_reply),
    };
    let fetch_time = wait.interpreter.fetcher.end_chunk();
    let items_ended = ItemsEnded {
        at: Instant::now(),
        since_last_result: wait.item_time(),
        peak_bytes: run.signals.memory.end_program(),
    };
    Some(Outcome {
        ended,
        was_loaded,
        fetch_time,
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
        let reply = wait.poll(run);
        run.exclude(wait.take_fetch_time());
        match reply? {
            None => early.send_if_due(wait, run),
            Some(Reply::Ended(ended)) => return Ok(ended),
            Some(reply) => {
                let cause = format!("Python's reply makes no sense: {reply:?} during a chunk");
                return Err(wait.interpreter.kill(ChunkError::item(cause)));
            }
        }
    }
}
