//! Runs chunks, each in a slot. A slot is no thread: it is only what its runners keep from one chunk
//! to the next, such as a job's folder. Slots and threads come into being when a chunk needs one.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use paceline_protocol::{Chunk, ChunkError, ChunkId, JobId};
use paceline_usercode::run_blocking;
use paceline_workload::{
    AsyncSlot, ChunkResult, ChunkRun, Link, Report, Runner, Signals, SlotRunner,
};
use tokio::{
    runtime::{self, Runtime},
    task::{self, JoinError, JoinSet},
};

/// Parsers recurse. Only the pages that are touched cost memory.
const STACK_BYTES: usize = 16 << 20;
/// A thread ends when it has had no chunk for this long.
const THREAD_KEEP_ALIVE: Duration = Duration::from_secs(5);

/// A machine that shuts down may signal users' code before the worker, and that code may then exit
/// in any way. So a failure waits as long as its chunk ran, but at most this long, to see whether the
/// worker is stopped too.
const SHUTDOWN_LAG: Duration = Duration::from_millis(500);

/// A worker's runners, by the name of their task type.
pub type Runners = BTreeMap<&'static str, Arc<dyn Runner>>;

/// A chunk that is over.
pub struct Finished {
    pub chunk: Arc<Chunk>,
    pub report: Report,
    /// The time spent on the reported items.
    pub took: Duration,
    /// The part of `took` in which it only sent its output.
    pub sending_time: Duration,
}

/// What has become of a chunk that was started.
pub enum SlotEvent {
    /// Its items have run and its slot is free, but its output has yet to arrive.
    Sending(ChunkId),
    Finished(Box<Finished>),
}

pub struct Slots {
    runners: Runners,
    count: u32,
    /// The slots that have been used and are free now. The one that came free last is last.
    free: Vec<Slot>,
    /// By the task that runs the chunk.
    busy: HashMap<task::Id, BusySlot>,
    /// The chunks that only send their output, by the task that does so.
    sending: HashMap<task::Id, SendingChunk>,
    tasks: JoinSet<Outcome>,
    threads: ThreadPool,
}

#[derive(Default)]
struct Slot {
    /// By task type. The runner that is running is with its task instead.
    runners: HashMap<String, SlotRunner>,
    last_job: Option<JobId>,
}

struct BusySlot {
    slot: Slot,
    chunk: Arc<Chunk>,
    signals: Arc<Signals>,
    /// Whether its chunk has failed, and the task only waits out [`SHUTDOWN_LAG`].
    is_lingering: bool,
}

struct SendingChunk {
    chunk: Arc<Chunk>,
    signals: Arc<Signals>,
    since: Instant,
}

/// What the task that runs a chunk gives back.
struct Outcome {
    /// `None` if it cannot be used again.
    runner: Option<SlotRunner>,
    result: ChunkResult,
    took: Duration,
}

impl Slots {
    pub fn new(runners: Runners, count: u32) -> Self {
        Self {
            runners,
            count,
            free: Vec::new(),
            busy: HashMap::new(),
            sending: HashMap::new(),
            tasks: JoinSet::new(),
            threads: ThreadPool::default(),
        }
    }

    pub fn count(&self) -> u32 {
        self.count
    }

    /// See [`Runner::fetch_ahead`].
    pub fn fetch_ahead(&self, run: ChunkRun) -> Option<Box<dyn Send>> {
        let runner = self.runners.get(run.chunk.task_type.as_str())?;
        runner.clone().fetch_ahead(run)
    }

    /// Starts a chunk in a free slot. [`Slots::next_event`] gives what becomes of it.
    pub fn start(&mut self, chunk: Arc<Chunk>, link: Arc<dyn Link>, signals: Arc<Signals>) {
        assert!(self.busy.len() < self.count as usize, "no slot is free");
        let mut slot = self.take_free_slot(&chunk.job_id);
        let task_type = chunk.task_type.as_str();
        let new_runner = || Some(self.runners.get(task_type)?.clone().slot());
        let runner = slot.runners.remove(task_type).or_else(new_runner);

        let mut run = ChunkRun::new(chunk.clone(), link, signals.clone());
        let release = GpuRelease::before(&chunk, &self.runners);
        let task = match runner {
            Some(SlotRunner::Async(runner)) if runner.wants_own_thread(&chunk) => {
                let work = move || {
                    release.run_blocking(&mut run);
                    run_on_own_runtime(runner, run)
                };
                self.tasks
                    .spawn_blocking_on(work, self.threads.handle(self.count))
            }
            Some(SlotRunner::Async(mut runner)) => self.tasks.spawn(async move {
                release.run(&mut run).await;
                let result = runner.run(&mut run).await;
                Outcome::new(SlotRunner::Async(runner), result, &run)
            }),
            Some(SlotRunner::Blocking(mut runner)) => {
                let work = move || {
                    release.run_blocking(&mut run);
                    let result = runner.run(&mut run);
                    Outcome::new(SlotRunner::Blocking(runner), result, &run)
                };
                self.tasks
                    .spawn_blocking_on(work, self.threads.handle(self.count))
            }
            None => {
                let error =
                    ChunkError::worker(format!("this worker does not run {task_type} jobs"));
                self.tasks.spawn(std::future::ready(Outcome::failed(error)))
            }
        };
        self.busy.insert(
            task.id(),
            BusySlot {
                slot,
                chunk,
                signals,
                is_lingering: false,
            },
        );
    }

    /// Waits for a chunk to leave its slot or to end. If none runs, it waits for ever. It is safe to cancel.
    pub async fn next_event(&mut self) -> SlotEvent {
        while let Some(joined) = self.tasks.join_next_with_id().await {
            if let Some(event) = self.task_ended(joined) {
                return event;
            }
        }
        std::future::pending().await
    }

    /// An event that has happened already, if there is one.
    pub fn try_next_event(&mut self) -> Option<SlotEvent> {
        loop {
            let joined = self.tasks.try_join_next_with_id()?;
            if let Some(event) = self.task_ended(joined) {
                return Some(event);
            }
        }
    }

    /// Stops every chunk, waits for them to end, and drops their reports.
    pub async fn stop_all(&mut self) {
        for busy in self.busy.values() {
            busy.signals.abort();
        }
        for sending in self.sending.values() {
            sending.signals.abort();
        }
        while !self.busy.is_empty() || !self.sending.is_empty() {
            self.next_event().await;
        }
    }

    /// Ends the processes and removes the folders that free slots and runners keep.
    pub async fn close(self) {
        let parts = (self.free, self.runners);
        let _ = task::spawn_blocking(move || drop(parts)).await;
    }

    /// Prefers a slot that last ran the same job, since it has that job's folder.
    fn take_free_slot(&mut self, job: &JobId) -> Slot {
        let same_job = self
            .free
            .iter()
            .rposition(|slot| slot.last_job.as_ref() == Some(job));
        let mut slot = match same_job {
            Some(index) => self.free.remove(index),
            None => self.free.pop().unwrap_or_default(),
        };
        slot.last_job = Some(job.clone());
        slot
    }

    /// Gives `None` if the chunk lingers in its slot.
    fn task_ended(&mut self, joined: Result<(task::Id, Outcome), JoinError>) -> Option<SlotEvent> {
        let (task, outcome) = joined.unwrap_or_else(|error| (error.id(), Outcome::panicked(error)));
        if let Some(sent) = self.sending.remove(&task) {
            return Some(finish(
                sent.chunk,
                &sent.signals,
                outcome,
                sent.since.elapsed(),
            ));
        }
        let mut busy = self.busy.remove(&task).expect("a busy slot");
        let is_users_code = busy.chunk.context.is_some();
        if !is_users_code || !outcome.has_failed_item() || busy.is_lingering {
            return Some(self.free_slot(busy, outcome));
        }
        busy.is_lingering = true;
        let signals = busy.signals.clone();
        let task = self.tasks.spawn(async move {
            let lag = outcome.took.min(SHUTDOWN_LAG);
            let _ = tokio::time::timeout(lag, signals.stop.raised()).await;
            outcome
        });
        self.busy.insert(task.id(), busy);
        None
    }

    fn free_slot(&mut self, busy: BusySlot, mut outcome: Outcome) -> SlotEvent {
        let BusySlot {
            mut slot,
            chunk,
            signals,
            ..
        } = busy;
        if let Some(runner) = outcome.runner.take() {
            slot.runners.insert(chunk.task_type.clone(), runner);
        }
        self.free.push(slot);

        if !outcome.result.as_ref().is_ok_and(|it| it.sending.is_some()) {
            return finish(chunk, &signals, outcome, Duration::ZERO);
        }
        let task = self
            .tasks
            .spawn(paceline_background::run_blocking(move || Outcome {
                result: outcome.result.and_then(Report::complete),
                ..outcome
            }));
        let event = SlotEvent::Sending(chunk.chunk_id.clone());
        let sending = SendingChunk {
            chunk,
            signals,
            since: Instant::now(),
        };
        self.sending.insert(task.id(), sending);
        event
    }
}

fn finish(
    chunk: Arc<Chunk>,
    signals: &Signals,
    outcome: Outcome,
    sending_time: Duration,
) -> SlotEvent {
    let mut report = outcome
        .result
        .unwrap_or_else(|error| Report::failed(*error));
    if signals.stop.is_raised() {
        // What fails while it is being stopped has failed because of that.
        report.forget_failure();
    }
    SlotEvent::Finished(Box::new(Finished {
        chunk,
        report,
        took: outcome.took + sending_time,
        sending_time,
    }))
}

/// Ends the idle programs of other task types that may hold a chunk's GPUs. The chunk's own runner
/// sees to its own, since the chunk may be able to use one of them.
#[derive(Default)]
struct GpuRelease {
    gpus: Vec<String>,
    runners: Vec<Arc<dyn Runner>>,
}

impl GpuRelease {
    fn before(chunk: &Chunk, runners: &Runners) -> Self {
        let Some(context) = chunk.context.as_ref().filter(|it| !it.gpus.is_empty()) else {
            return Self::default();
        };
        let others = runners.iter().filter(|(name, _)| **name != chunk.task_type);
        Self {
            gpus: context.gpus.clone(),
            runners: others.map(|(_, runner)| runner.clone()).collect(),
        }
    }

    async fn run(self, run: &mut ChunkRun) {
        if self.gpus.is_empty() {
            return;
        }
        let began = Instant::now();
        run_blocking(move || self.end_programs()).await;
        run.exclude(began.elapsed());
    }

    fn run_blocking(self, run: &mut ChunkRun) {
        run.untimed(|_| self.end_programs());
    }

    fn end_programs(self) {
        for runner in self.runners {
            runner.release_gpus(&self.gpus);
        }
    }
}

/// Blocks until the chunk is over.
fn run_on_own_runtime(mut runner: Box<dyn AsyncSlot>, mut run: ChunkRun) -> Outcome {
    let result = match runtime::Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => runtime.block_on(runner.run(&mut run)),
        Err(error) => Err(ChunkError::worker(format!("cannot start a slot: {error}")).into()),
    };
    Outcome::new(SlotRunner::Async(runner), result, &run)
}

impl Outcome {
    fn new(runner: SlotRunner, result: ChunkResult, run: &ChunkRun) -> Self {
        Self {
            runner: Some(runner),
            result,
            took: run.elapsed(),
        }
    }

    /// Whether an item has failed in a way that a shutdown may explain. One that the worker has stopped for its
    /// memory has not failed, and a failure that always counts needs no explanation.
    fn has_failed_item(&self) -> bool {
        let report = self.result.as_ref().ok();
        let error = report.and_then(|report| report.error.as_ref());
        error.is_some_and(|error| error.memory_shortage.is_none() && !error.always_counts)
    }

    fn failed(error: ChunkError) -> Self {
        Self {
            runner: None,
            result: Err(error.into()),
            took: Duration::ZERO,
        }
    }

    fn panicked(error: JoinError) -> Self {
        let panic = error.try_into_panic().ok();
        let text = panic.as_ref().and_then(|panic| {
            let formatted = panic.downcast_ref::<String>().map(String::as_str);
            formatted.or(panic.downcast_ref::<&str>().copied())
        });
        let text = text.unwrap_or("no message");
        Self::failed(ChunkError::item(format!("the worker panicked: {text}")))
    }
}

/// The threads for runners that compute or block. They are the blocking threads of a Tokio runtime
/// of their own, because they need larger stacks, and may be more, than the main runtime's.
#[derive(Default)]
struct ThreadPool(Option<Runtime>);

impl ThreadPool {
    fn handle(&mut self, most_threads: u32) -> &runtime::Handle {
        let build = || {
            runtime::Builder::new_current_thread()
                .max_blocking_threads(most_threads as usize)
                .thread_keep_alive(THREAD_KEEP_ALIVE)
                .thread_stack_size(STACK_BYTES)
                .thread_name("slot")
                .build()
                .expect("a runtime with no drivers needs nothing from the system")
        };
        self.0.get_or_insert_with(build).handle()
    }
}

impl Drop for ThreadPool {
    /// A plain drop would block, which async code must not.
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
