//! Turns the engine's effects into changes to store, replies and duties.

use paceline_engine::{
    ChunkKey, Effect, Ending, JobKey, Lease, Micros, Progress, Span, UserKey, WorkerKey,
};
use paceline_protocol::{AlertKind, ChunkError, Outcome};
use paceline_workload::{Error, Failure};
use serde_json::Value;

use super::{Core, Ticket, duties::Duty, host::Offline};
use crate::store::{
    chunks::{self, Remarks},
    jobs, records, workers,
};

/// How much of a chunk's error a job's `error` quotes.
const QUOTED_CHARACTERS: usize = 1000;

/// A submit that the engine has just been told of.
pub struct Submitting {
    pub chunk: ChunkKey,
    pub remarks: Remarks,
}

impl Core {
    /// Acts on the engine's effects until there are none.
    pub fn settle(&mut self, now: Micros) {
        loop {
            let effects = self.engine.effects(now);
            if effects.is_empty() {
                self.submitting = None;
                return;
            }
            effects
                .into_iter()
                .for_each(|effect| self.apply(now, effect));
        }
    }

    /// Ends a job that cannot go on.
    pub fn fail_job(&mut self, now: Micros, job: JobKey, cause: &str) {
        if self.engine.progress(job).is_some() {
            self.write([jobs::set_error(job, cause)]);
            self.engine.end(now, job, Ending::Failed);
        }
    }

    pub(super) fn concluded(&mut self, now: Micros, job: JobKey, result: Result<Value, Error>) {
        self.write([match &result {
            Ok(result) => jobs::set_result(job, result),
            Err(error) => jobs::set_error(job, &error.to_string()),
        }]);
        self.engine.concluded(now, job, result.is_ok());
    }

    fn apply(&mut self, now: Micros, effect: Effect) {
        match effect {
            Effect::Progressed(job) => self.touch(job),
            Effect::SpanPut(job, span) => self.write([chunks::put_span(job, &span, false)]),
            Effect::SpanRemoved(job, end) => self.write([chunks::remove_span(job, end)]),
            Effect::Leased(lease, waiter) => {
                self.leased(&lease);
                if let Some(waiter) = waiter.and_then(|waiter| self.waiters.remove(&waiter)) {
                    // A waiter takes itself off the list, under the lock, before it goes.
                    let _ = waiter.send((lease, Ticket::of(&self.batch)));
                }
            }
            Effect::Recalled(chunk, worker) => self.fleet.tell(worker, Some(chunk)),
            Effect::Settled {
                chunk,
                worker,
                outcome,
                done,
            } => {
                if matches!(outcome, Outcome::Canceled | Outcome::Superseded) {
                    self.fleet.tell(worker, None);
                }
                self.settled(now, chunk, outcome, done);
            }
            Effect::ItemFailed {
                chunk,
                worker,
                item,
                attempts,
                killed_worker,
            } => {
                self.item_failed(chunk, worker, item, attempts, killed_worker);
            }
            Effect::Prepare(job) if let Some(user) = self.engine.owner(job) => {
                let watch = self.watch(job);
                self.batch.duties.push(Duty::Prepare(job, user, watch));
            }
            Effect::Conclude(job) if self.engine.is_concluding(job) => self.conclude(now, job),
            Effect::Prepare(_) | Effect::Conclude(_) => {}
            Effect::Ended {
                job,
                user,
                progress,
                ending,
            } => self.ended(now, job, user, progress, ending),
            Effect::Dismissed(waiter) => drop(self.waiters.remove(&waiter)),
            Effect::WorkerLost(worker) => {
                let message = format!("worker {} has stopped answering", self.fleet.name(worker));
                self.monitor.raise(AlertKind::WorkerLost, message, None);
            }
            Effect::WorkerGone(worker) => {
                self.fleet.remove(worker);
                self.write([workers::delete(worker)]);
            }
        }
    }

    fn leased(&mut self, lease: &Lease) {
        let Some(worker) = self.fleet.get(lease.worker) else {
            return;
        };
        self.batch.changes.push(chunks::insert(
            lease,
            &worker.worker_id,
            &worker.registration.name,
        ));
        self.batch.changes.extend(chunks::trim(lease.chunk));
    }

    fn settled(&mut self, now: Micros, chunk: ChunkKey, outcome: Outcome, done: u64) {
        let none = Remarks::default();
        let remarks = self
            .submitting
            .as_ref()
            .filter(|it| it.chunk == chunk)
            .map_or(&none, |it| &it.remarks);
        self.batch
            .changes
            .push(chunks::settle(chunk, now, outcome, done, remarks));
        self.monitor.count_chunk(outcome);
        self.touch(chunk.job);
    }

    fn item_failed(
        &mut self,
        chunk: ChunkKey,
        worker: WorkerKey,
        item: u64,
        attempts: u32,
        killed_worker: bool,
    ) {
        let reported = self
            .submitting
            .as_ref()
            .and_then(|it| it.remarks.error.clone());
        let error = reported.filter(|_| !killed_worker).unwrap_or_else(|| {
            ChunkError::item("the worker died while it ran this item, as others had before it")
        });
        let (job, worker_name) = (chunk.job, self.fleet.name(worker).to_owned());
        let times = if attempts == 1 {
            "on".into()
        } else {
            format!("{attempts} times, last on")
        };
        let message: String = error.message.chars().take(QUOTED_CHARACTERS).collect();
        self.write([
            chunks::put_span(job, &Span::new(item, item + 1), true),
            jobs::set_error(
                job,
                &format!("an item failed {times} {worker_name}: {message}"),
            ),
        ]);
        if let Some(live) = self.live.get_mut(&job) {
            let failure = Failure {
                item,
                attempts,
                worker_name: &worker_name,
                error: &error,
            };
            let edits = live.job.plan.fail(&mut live.tally, failure);
            self.write(records::edit(job.0, edits));
            self.touch_tally(job);
        }
    }

    /// A result that needs no records joins the commit of the job's last chunk.
    fn conclude(&mut self, now: Micros, job: JobKey) {
        let host = Offline::default();
        let result = self
            .live
            .get(&job)
            .map(|live| live.job.plan.conclude(&live.tally, &host));
        match result.filter(|_| !host.was_asked()) {
            Some(result) => self.concluded(now, job, result),
            None => {
                let watch = self.watch(job);
                self.batch.duties.push(Duty::Conclude(job, watch));
            }
        }
    }

    fn ended(
        &mut self,
        now: Micros,
        job: JobKey,
        user: UserKey,
        progress: Progress,
        ending: Ending,
    ) {
        let tallied = std::mem::take(self.batch.touch(job));
        if let Some(live) = self.live.remove(&job) {
            tracing::debug!(job_id = %live.job.row.job_id, "the job has ended as {}", progress.status);
            self.write(tallied.then(|| live.store_tally()));
        }
        self.write(jobs::set_progress(job, progress));
        self.write([jobs::end(job, now, ending)]);
        self.count_ended(user, progress.status, 1);
        self.batch.ended.extend(self.watchers.remove(&job));
        if ending == Ending::Failed {
            self.batch.duties.push(Duty::ReportFailure(job));
        }
    }
}
