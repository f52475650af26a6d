//! One slot's loop: ask for a chunk, run it, submit it.

use std::{
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use paceline_protocol::{Chunk, ChunkError, Code, Count, SubmitChunk, WorkerId};
use paceline_workload::{ChunkRun, Report, Runner, SlotRunner};
use tokio::runtime::Handle;

use crate::{
    link::ChunkLink,
    session::{Session, Stop},
};

/// Parsers recurse. Only the pages that are touched cost memory.
pub const STACK_BYTES: usize = 16 << 20;
const POLL_SECONDS: f64 = 30.0;

type Slots = BTreeMap<String, SlotRunner>;

pub struct Slot {
    session: Arc<Session>,
    runners: BTreeMap<&'static str, Arc<dyn Runner>>,
    runtime: Handle,
}

impl Slot {
    pub fn new(session: Arc<Session>, runners: BTreeMap<&'static str, Arc<dyn Runner>>) -> Self {
        Self {
            session,
            runners,
            runtime: Handle::current(),
        }
    }

    /// Blocks until the worker leaves.
    pub fn run(self) {
        let (session, mut own_parts) = (&self.session, Slots::new());
        while let Some((worker_id, first)) = self
            .runtime
            .block_on(session.leave.run_until_cancelled(self.poll()))
        {
            let mut next = Some(first);
            while let Some(chunk) = next {
                let stop = session.hold(&chunk.chunk_id);
                let submission = self.run_chunk(&mut own_parts, &worker_id, &chunk, &stop);
                next = self.runtime.block_on(self.submit(submission));
                session.release(&chunk.chunk_id);
            }
        }
    }

    async fn poll(&self) -> (WorkerId, Chunk) {
        let session = &self.session;
        loop {
            let worker_id = session.worker_id();
            match session
                .persist(|| session.client.assign_chunk(&worker_id, POLL_SECONDS))
                .await
            {
                Ok(Some(chunk)) => return (worker_id, chunk),
                Ok(None) => {}
                Err(error) => session.recover(&worker_id, error).await,
            }
        }
    }

    fn run_chunk(
        &self,
        own_parts: &mut Slots,
        worker_id: &WorkerId,
        chunk: &Chunk,
        stop: &Arc<Stop>,
    ) -> SubmitChunk {
        let link = ChunkLink {
            session: self.session.clone(),
            runtime: self.runtime.clone(),
            worker_id: worker_id.clone(),
            chunk: chunk.clone(),
            stop: stop.clone(),
        };
        let mut run = ChunkRun::new(Arc::new(chunk.clone()), Arc::new(link), stop.clone());
        let task_type = chunk.task_type.as_str();
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let unknown =
                || ChunkError::worker(format!("this worker does not run {task_type} jobs"));
            let runner = self.runners.get(task_type).ok_or_else(unknown)?;
            match own_parts
                .entry(task_type.into())
                .or_insert_with(|| runner.clone().slot())
            {
                SlotRunner::Blocking(slot) => slot.run(&mut run),
                SlotRunner::Async(slot) => self.runtime.block_on(slot.run(&mut run)),
            }
        }));
        let mut report = match outcome {
            Ok(Ok(report)) => report,
            Ok(Err(error)) => Report {
                error: Some(*error),
                ..Report::default()
            },
            Err(panic) => {
                own_parts.remove(task_type);
                let text = panic
                    .downcast_ref::<String>()
                    .map(String::as_str)
                    .or(panic.downcast_ref().copied());
                let error = ChunkError::item(format!(
                    "the worker panicked: {}",
                    text.unwrap_or("no message")
                ));
                Report {
                    error: Some(error),
                    ..Report::default()
                }
            }
        };
        // What fails while it is being stopped has failed because of that.
        report.error.take_if(|_| run.is_stopped());
        let (job_id, chunk_id) = (&chunk.job_id, &chunk.chunk_id);
        match &report.error {
            Some(error) => {
                tracing::info!(%job_id, %chunk_id, %worker_id, "a chunk failed: {}", error.message)
            }
            None => {
                tracing::debug!(%job_id, %chunk_id, %worker_id, done = report.done, "ran a chunk")
            }
        }
        SubmitChunk {
            worker_id: worker_id.clone(),
            chunk_id: chunk_id.clone(),
            done: Count(report.done),
            seconds: run.elapsed().as_secs_f64(),
            result: report.result,
            error: report.error,
            log: report.log,
            next: !self.session.leave.is_cancelled(),
        }
    }

    /// Delivers a chunk, however long the scheduler is away, and gives the next.
    async fn submit(&self, mut submission: SubmitChunk) -> Option<Chunk> {
        let session = &self.session;
        loop {
            let error = match session
                .persist(|| session.client.submit_chunk(&submission))
                .await
            {
                Ok(submitted) => return submitted.next,
                Err(error) => error,
            };
            if matches!(error.code(), Some(Code::InvalidInput | Code::TooLarge))
                && submission.done.0 > 0
            {
                // Told as a failure, it counts against the retries, and so cannot go round for ever.
                let error = Some(ChunkError::item(format!(
                    "the scheduler refused the chunk's result: {error}"
                )));
                submission = SubmitChunk {
                    done: Count(0),
                    result: None,
                    error,
                    ..submission
                };
            } else {
                session
                    .leave
                    .run_until_cancelled(session.recover(&submission.worker_id, error))
                    .await;
                return None;
            }
        }
    }
}
