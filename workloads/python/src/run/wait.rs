//! The wait for an interpreter's reply, which times each item, passes a recall on, and stops an item
//! whose memory the worker needs.

use std::{
    mem,
    time::{Duration, Instant},
};

use paceline_protocol::ChunkError;
use paceline_usercode::{MemoryMeter, stopped_for_memory};
use paceline_workload::ChunkRun;

use super::{
    interpreter::{Interpreter, NoReply},
    item_times::ItemTimes,
    messages::{Message, Reply},
    results::Position,
};
use crate::wire::Recipe;

/// A batch may take this many times its chunk's time limit, on top of one item's timeout.
const BATCH_TIME_LIMITS: f64 = 2.0;

/// The wait for one reply.
pub struct Wait<'a> {
    pub interpreter: &'a mut Interpreter,
    pub times: ItemTimes,
    /// How long the next result may take.
    item_timeout: Option<Duration>,
    /// Where the results ended at the last look.
    position: Position,
    /// When `position` was first seen. The running item began no later than about then.
    item_started: Instant,
    has_sent_time_is_up: bool,
    /// How long the interpreter has waited for uploads since [`Wait::take_fetch_time`].
    fetch_time: Duration,
}

impl<'a> Wait<'a> {
    pub fn new(
        interpreter: &'a mut Interpreter,
        run: &ChunkRun,
        timeout: Option<Duration>,
    ) -> Self {
        Self {
            interpreter,
            times: ItemTimes::new(run.chunk.start),
            item_timeout: timeout,
            position: Position::default(),
            item_started: Instant::now(),
            has_sent_time_is_up: false,
            fetch_time: Duration::ZERO,
        }
    }

    /// Waits for as long as the reply takes.
    pub fn until_reply(&mut self, run: &ChunkRun) -> Result<Reply, NoReply> {
        loop {
            if let Some(reply) = self.poll(run)? {
                return Ok(reply);
            }
        }
    }

    /// Waits a moment for the reply.
    pub fn poll(&mut self, run: &ChunkRun) -> Result<Option<Reply>, NoReply> {
        let reply = self.interpreter.poll(run);
        self.exclude_fetch_time();
        match reply? {
            None => {}
            Some(Reply::Timed(_)) if run.is_stopped() => return Err(self.interpreter.stop()),
            Some(Reply::Timed(timed)) => {
                let peak_bytes = run.signals.memory.begin_next_item();
                self.times.note(timed, peak_bytes);
            }
            Some(reply) => return Ok(Some(reply)),
        }
        if run.is_recalled() || self.times.is_full() || self.interpreter.log.is_full() {
            self.send_time_is_up();
        }
        self.time_the_item()?;
        self.stop_if_memory_is_needed(run)?;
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

    pub fn take_fetch_time(&mut self) -> Duration {
        mem::take(&mut self.fetch_time)
    }

    fn exclude_fetch_time(&mut self) {
        let fetch_time = self.interpreter.fetcher.take_time();
        self.item_started += fetch_time;
        self.times.exclude(fetch_time);
        self.fetch_time += fetch_time;
    }

    /// Kills the interpreter if the memory watch has asked for that, and the memory is still held.
    /// The item that was measured may have ended since, and freed it.
    fn stop_if_memory_is_needed(&mut self, run: &ChunkRun) -> Result<(), NoReply> {
        let Some(request) = run.signals.memory.stop_request() else {
            return Ok(());
        };
        let meter = MemoryMeter::for_this_moment();
        let ancestor = self.interpreter.ancestor();
        let held_now = ancestor.and_then(|ancestor| meter.bytes_below(ancestor));
        let most_of_it = request.held_bytes - request.held_bytes / 8;
        if held_now.unwrap_or(0) < most_of_it {
            run.signals.memory.dismiss_stop_request();
            return Ok(());
        }
        let error = stopped_for_memory("the function", request.shortage);
        Err(self.interpreter.kill_at_once(error))
    }

    /// Starts the clock again after each result, and kills an interpreter whose item times out.
    fn time_the_item(&mut self) -> Result<(), NoReply> {
        if let Ok(position) = self.interpreter.results.position()
            && position != self.position
        {
            self.position = position;
            self.item_started = Instant::now();
            self.interpreter.end_item_log();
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

/// The job's `timeout_seconds`, which is for each item.
pub fn item_timeout(run: &ChunkRun) -> Option<Duration> {
    let seconds = run.chunk.context.as_ref()?.timeout_seconds?;
    Duration::try_from_secs_f64(seconds).ok()
}

/// How long one call of the function may take.
///
/// A batch that takes about as long as it was sized for must not time out, however short its items'
/// timeout is. But one item that hangs must not get the timeouts of all the others.
pub fn call_timeout(run: &ChunkRun, recipe: &Recipe) -> Option<Duration> {
    let timeout = item_timeout(run)?;
    if !recipe.batches {
        return Some(timeout);
    }
    let seconds = timeout.as_secs_f64();
    let for_all_items = seconds * (run.chunk.end - run.chunk.start) as f64;
    let for_its_size = seconds + BATCH_TIME_LIMITS * run.chunk.time_limit_seconds;
    Duration::try_from_secs_f64(for_all_items.min(for_its_size)).ok()
}
