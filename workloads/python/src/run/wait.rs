//! The wait for an interpreter's reply, which times each item and passes a recall on.

use std::time::{Duration, Instant};

use paceline_protocol::ChunkError;
use paceline_workload::ChunkRun;

use super::{
    interpreter::{Interpreter, NoReply},
    messages::{Message, Reply},
    results::Position,
};

/// The wait for one reply.
pub struct Wait<'a> {
    pub interpreter: &'a mut Interpreter,
    /// The job's `timeout_seconds`, which is for each item.
    item_timeout: Option<Duration>,
    /// Where the results ended at the last look.
    position: Position,
    /// When `position` was first seen. The running item began no later than about then.
    item_started: Instant,
    has_sent_time_is_up: bool,
}

impl<'a> Wait<'a> {
    pub fn new(interpreter: &'a mut Interpreter, run: &ChunkRun) -> Self {
        let context = run.chunk.context.as_ref();
        let seconds = context.and_then(|context| context.timeout_seconds);
        Self {
            interpreter,
            item_timeout: seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
            position: Position::default(),
            item_started: Instant::now(),
            has_sent_time_is_up: false,
        }
    }

    /// Waits for as long as the reply takes.
    pub fn until_reply(mut self, run: &ChunkRun) -> Result<Reply, NoReply> {
        loop {
            if let Some(reply) = self.poll(run)? {
                return Ok(reply);
            }
        }
    }

    /// Waits a moment for the reply.
    pub fn poll(&mut self, run: &ChunkRun) -> Result<Option<Reply>, NoReply> {
        if let Some(reply) = self.interpreter.poll(run)? {
            return Ok(Some(reply));
        }
        if run.is_recalled() {
            self.send_time_is_up();
        }
        self.time_the_item()?;
        Ok(None)
    }

    /// Tells the interpreter to start no further item. It looks for this after each result.
    pub fn send_time_is_up(&mut self) {
        if !self.has_sent_time_is_up {
            self.interpreter.send(&Message::TimeIsUp);
            self.has_sent_time_is_up = true;
        }
    }

    /// Where the results ended when the running item began.
    pub fn position(&self) -> Position {
        self.position
    }

    /// How long the running item has run.
    pub fn item_time(&self) -> Duration {
        self.item_started.elapsed()
    }

    /// Starts the clock again after each result, and kills an interpreter whose item times out.
    fn time_the_item(&mut self) -> Result<(), NoReply> {
        if let Ok(position) = self.interpreter.results.position()
            && position != self.position
        {
            self.position = position;
            self.item_started = Instant::now();
            return Ok(());
        }
        if let Some(timeout) = self.item_timeout
            && self.item_time() >= timeout
        {
            let cause = format!("the function timed out after {timeout:.1?} (timeout_seconds)");
            return Err(self.interpreter.kill(ChunkError::item(cause)));
        }
        Ok(())
    }
}
