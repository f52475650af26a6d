//! A job whose slots are threads. Each takes a chunk, runs it and counts it, until none is left.

use std::{
    fs::File,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    thread,
    time::Duration,
};

use paceline_protocol::{Chunk, ChunkId, JobId};
use paceline_workload::{
    AnyPlan, BlockingSlot, ChunkRun, Done, Error, Host, Runner, Signals, SlotRunner, StoredDraft,
    TaskType,
};
use parking_lot::{Condvar, Mutex};
use serde_json::Value;

use crate::{host::FileHost, link::PlanLink, progress::Progress};

/// Only an ended chunk shows as progress, so none runs for longer.
const TIME_LIMIT_SECONDS: f64 = 0.5;
/// An idle slot waits this long before it recalls a chunk. Without that, chunks would be recalled as they start.
const RECALL_AFTER: Duration = Duration::from_micros(500);

pub struct Job {
    id: JobId,
    task_type: &'static str,
    plan: Arc<dyn AnyPlan>,
    max_chunk_items: u64,
    host: Arc<FileHost>,
    progress: Mutex<Progress>,
    /// Wakes the idle slots when a chunk has ended.
    chunk_ended: Condvar,
    /// Wakes those who wait for the result.
    job_ended: Condvar,
}

impl Job {
    /// Prepares the job, and starts its slots. Its records go in `scratch`, an empty file.
    pub fn start(
        task_type: &TaskType,
        draft: StoredDraft,
        runner: Arc<dyn Runner>,
        slots: usize,
        scratch: File,
    ) -> Result<Arc<Self>, Error> {
        let host = FileHost::new(scratch);
        host.write(draft.edits)?;
        let mut plan = (task_type.open)(&draft.plan)?;
        let items = match draft.items {
            Some(items) => items,
            None => plan.prepare(&host)?.0,
        };
        let job = Arc::new(Self {
            id: JobId::random(),
            task_type: task_type.name,
            progress: Mutex::new(Progress::new(plan.tally(None)?, items, slots)),
            plan: plan.into(),
            max_chunk_items: draft.shape.max_chunk_items,
            host: Arc::new(host),
            chunk_ended: Condvar::new(),
            job_ended: Condvar::new(),
        });
        for slot in 0..slots {
            let SlotRunner::Blocking(mut runner) = runner.clone().slot() else {
                return Err(Error::Failed(format!(
                    "a {} job needs a worker",
                    task_type.name
                )));
            };
            let job = job.clone();
            let thread = thread::Builder::new().name("slot".into());
            thread.spawn(move || job.serve(slot, &mut *runner))?;
        }
        Ok(job)
    }

    /// What people count of the work so far, such as a walk's entries.
    pub fn items_done(&self) -> u64 {
        self.progress.lock().items_done
    }

    /// The job's result so far.
    pub fn summary(&self) -> Result<Value, Error> {
        self.plan.summary(&self.progress.lock().tally, &*self.host)
    }

    /// What a slot has said that it waits for, such as a hung mount.
    pub fn waiting_reason(&self) -> Result<Option<String>, Error> {
        self.plan.waiting_reason(&*self.host)
    }

    /// Blocks until the job has ended.
    pub fn result(&self) -> Result<Value, Error> {
        let mut progress = self.progress.lock();
        self.job_ended
            .wait_while(&mut progress, |progress| !progress.has_ended());
        match &progress.failure {
            Some(cause) => Err(Error::Failed(cause.to_string())),
            None => self.plan.conclude(&progress.tally, &*self.host),
        }
    }

    /// The life of one slot's thread.
    fn serve(&self, slot: usize, runner: &mut dyn BlockingSlot) {
        while let Some((items, signals)) = self.next_chunk(slot) {
            let run = AssertUnwindSafe(|| self.run_chunk(slot, runner, items, signals));
            let panicked = |_| Err(Error::Failed("a chunk met an internal fault".into()));
            if let Err(cause) = catch_unwind(run).unwrap_or_else(panicked) {
                self.progress.lock().fail(cause);
            }
            self.chunk_ended.notify_all();
        }
        self.job_ended.notify_all();
    }

    /// Waits for items. It gives `None` once the job has ended.
    fn next_chunk(&self, slot: usize) -> Option<(Range<u64>, Arc<Signals>)> {
        let mut progress = self.progress.lock();
        let mut may_recall = false;
        while !progress.has_ended() {
            if let Some(chunk) = progress.start_chunk(slot, self.max_chunk_items) {
                return Some(chunk);
            }
            if may_recall && !progress.recall_chunk() {
                self.chunk_ended.wait(&mut progress);
                may_recall = false;
            } else {
                let wait = self.chunk_ended.wait_for(&mut progress, RECALL_AFTER);
                may_recall = wait.timed_out();
            }
        }
        None
    }

    fn run_chunk(
        &self,
        slot: usize,
        runner: &mut dyn BlockingSlot,
        items: Range<u64>,
        signals: Arc<Signals>,
    ) -> Result<(), Error> {
        let chunk = Chunk {
            chunk_id: ChunkId::random(),
            job_id: self.id.clone(),
            task_type: self.task_type.into(),
            start: items.start,
            end: items.end,
            time_limit_seconds: TIME_LIMIT_SECONDS,
            params: self.plan.params(items.clone(), &*self.host)?,
            could_try_elsewhere: false,
            context: None,
        };
        let link = PlanLink {
            plan: self.plan.clone(),
            host: self.host.clone(),
        };
        let mut run = ChunkRun::new(Arc::new(chunk), Arc::new(link), signals);
        let report = runner
            .run(&mut run)
            .map_err(|error| Error::Failed(error.message))?;
        if let Some(error) = report.error {
            return Err(Error::Failed(error.message));
        }
        let Some(result) = report.result else {
            self.progress.lock().end_chunk(slot, items, 0);
            return Ok(());
        };
        let done = Done {
            items: items.start..items.start + report.done,
            worker: 0,
        };
        let piece = self.plan.check(done.items.clone(), &result);
        let piece = piece.map_err(|fault| Error::Failed(fault.to_string()))?;
        let unfinished = done.items.end..items.end;

        let mut progress = self.progress.lock();
        let merged = self.plan.merge(&mut progress.tally, done, piece);
        // The discovered items must be stored before a slot can take them.
        self.host.write(merged.edits)?;
        progress.items_done += merged.counted.unwrap_or(report.done);
        progress.end_chunk(slot, unfinished, merged.discovered);
        Ok(())
    }
}
