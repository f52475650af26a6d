//! Turns the engine's effects into statements for the store, replies to workers, and follow-ups.

use paceline_engine::{
    ChunkKey, Effect, Ending, FailureCause, JobKey, Lease, Micros, Progress, Span, Submission,
    UserKey, WaiterKey, WorkerKey,
};
use paceline_protocol::{AlertCause, ChunkError, Outcome, Size};
use paceline_workload::Failure;

use super::{
    alerts::Subject,
    batch::{FollowUp, JobWrite},
    memory::State,
    non_blocking_host::NonBlockingHost,
    waiters::Grant,
};
use crate::store::{
    chunks::{self, Remarks},
    jobs, records, workers,
};

/// How much of a chunk's error a job's `error` quotes.
const QUOTED_CHARACTERS: usize = 1000;

/// Acts on the engine's effects until there are none.
pub fn apply_effects(state: &mut State, now: Micros) {
    let mut applier = Applier {
        state,
        now,
        submitted: None,
    };
    applier.apply_all();
}

/// Tells the engine of a submitted chunk, and acts on the effects. The remarks are stored with the chunk.
/// Gives whether the engine accepted it.
pub fn submit_chunk(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    chunk: ChunkKey,
    submission: &Submission,
    remarks: &Remarks,
) -> bool {
    let is_accepted = state.engine.submit(now, worker, chunk, submission);
    let mut applier = Applier {
        state,
        now,
        submitted: Some(SubmittedChunk { chunk, remarks }),
    };
    applier.apply_all();
    is_accepted
}

/// What a worker said about a chunk that the engine does not need to know.
#[derive(Clone, Copy)]
struct SubmittedChunk<'a> {
    chunk: ChunkKey,
    remarks: &'a Remarks,
}

/// What the worker said of this chunk, if it is the one that was submitted.
fn remarks_on(submitted: Option<SubmittedChunk<'_>>, chunk: ChunkKey) -> &Remarks {
    static NONE: Remarks = Remarks {
        seconds: None,
        error: None,
        log: None,
    };
    match submitted {
        Some(submitted) if submitted.chunk == chunk => submitted.remarks,
        _ => &NONE,
    }
}

/// Applies the effects of one event.
struct Applier<'a> {
    state: &'a mut State,
    now: Micros,
    /// The submit that caused the effects, if one did.
    submitted: Option<SubmittedChunk<'a>>,
}

impl Applier<'_> {
    fn apply_all(&mut self) {
        loop {
            let effects = self.state.engine.effects(self.now);
            if effects.is_empty() {
                return;
            }
            for effect in effects {
                self.apply(effect);
            }
        }
    }

    fn apply(&mut self, effect: Effect) {
        let state = &mut *self.state;
        match effect {
            Effect::Progressed(job) => state.batch.save_progress(job),
            Effect::SpanPut(job, mut span) => {
                if span.not_before != 0 {
                    span.not_before = state.clock.to_wall(span.not_before).micros();
                }
                state.batch.write([chunks::put_span(job, &span, false)]);
            }
            Effect::SpanRemoved(job, end) => state.batch.write([chunks::remove_span(job, end)]),
            Effect::Leased(lease, waiter) => self.leased(lease, waiter),
            Effect::LeaseStarted { chunk, slot, at } => {
                let at = state.clock.to_wall(at).micros();
                state.batch.write([chunks::start(chunk, slot, at)]);
            }
            Effect::LeaseResumed(lease) => state.batch.write([chunks::resume(&lease)]),
            Effect::LeaseNarrowed { chunk, done, end } => {
                let remarks = remarks_on(self.submitted, chunk);
                state
                    .batch
                    .write([chunks::narrow(chunk, done, end, remarks)]);
                state.batch.save_progress(chunk.job);
            }
            Effect::LeaseEnded {
                chunk,
                worker,
                outcome,
                done,
                at,
                was_narrowed,
            } => {
                let end = if was_narrowed {
                    chunks::end_narrowed
                } else {
                    chunks::end
                };
                let remarks = remarks_on(self.submitted, chunk);
                let at = state.clock.to_wall(at).micros();
                state.batch.write([end(chunk, at, outcome, done, remarks)]);
                self.lease_ended(chunk, worker, outcome);
            }
            Effect::Stop(chunk, worker) => state.mailboxes.stop(worker, chunk),
            Effect::Recall(chunk, worker) => state.mailboxes.recall(worker, chunk),
            Effect::TakeBack(chunk, worker) => state.mailboxes.take_back(worker, chunk),
            Effect::ItemFailed {
                chunk,
                worker,
                item,
                attempts,
                cause,
            } => self.item_failed(chunk.job, worker, item, attempts, cause),
            Effect::Prepare(job) => self.prepare(job),
            Effect::Conclude(job) => self.conclude(job),
            Effect::JobEnded {
                job,
                user,
                progress,
                ending,
            } => self.ended(job, user, progress, ending),
            Effect::WaitEnded(waiter) => state.waiters.remove(waiter),
            Effect::Quarantined {
                job,
                worker,
                reason,
            } => self.quarantined(job, worker, &reason),
            Effect::WorkerLost(worker) => {
                let name = state.workers.name(worker);
                let message = format!("worker {name} has stopped answering");
                state.raise_alert(AlertCause::WorkerLost, message, Subject::Fleet);
            }
            Effect::WorkerGone(worker) => {
                state.workers.remove(worker);
                state.mailboxes.remove(worker);
                state.batch.write([workers::delete(worker)]);
            }
        }
    }

    fn leased(&mut self, lease: Lease, waiter: Option<WaiterKey>) {
        let state = &mut *self.state;
        if let Some(worker) = state.workers.get(lease.worker) {
            let stored = Lease {
                since: state.clock.to_wall(lease.since).micros(),
                ..lease.clone()
            };
            let insert = chunks::insert(&stored, &worker.worker_id, &worker.registration.name);
            state.batch.write([insert]);
            state.batch.write(chunks::trim(lease.chunk));
        }
        if let Some(waiter) = waiter {
            let commit = state.batch.next_commit();
            state.waiters.grant(waiter, Grant { lease, commit });
        }
    }

    fn lease_ended(&mut self, chunk: ChunkKey, worker: WorkerKey, outcome: Outcome) {
        let state = &mut *self.state;
        // A lost lease may yet be resumed. If it is not, its worker hears so when it next names the chunk.
        if matches!(outcome, Outcome::Canceled | Outcome::Superseded) {
            state.mailboxes.cancel(worker, chunk);
        }
        state.batch.save_progress(chunk.job);
        state.monitor.count_chunk(outcome);
    }

    /// Says in the scheduler's log and in the worker's why the worker is kept from the job.
    fn quarantined(&mut self, job: JobKey, worker: WorkerKey, reason: &str) {
        let state = &mut *self.state;
        let Some(open) = state.open_jobs.get(job) else {
            return;
        };
        let job_id = &open.spec.row.job_id;
        let name = state.workers.name(worker);
        let notice = format!("worker {name} is set aside for job {job_id}: {reason}");
        tracing::warn!(%job_id, "{notice}");
        state.mailboxes.notify(worker, notice);
    }

    /// Records an item that has used up its attempts.
    fn item_failed(
        &mut self,
        job: JobKey,
        worker: WorkerKey,
        item: u64,
        attempts: u32,
        cause: FailureCause,
    ) {
        let state = &mut *self.state;
        let reported = self.submitted.and_then(|it| it.remarks.error.as_ref());
        let error = match (cause, reported) {
            (FailureCause::Error, Some(error)) => error,
            (
                FailureCause::TooLarge {
                    peak_bytes,
                    largest_worker_bytes,
                },
                _,
            ) => &ChunkError {
                message: describe_too_large(peak_bytes, largest_worker_bytes),
                ..reported.cloned().unwrap_or_default()
            },
            _ => {
                &ChunkError::item("the worker died while it ran this item, as others had before it")
            }
        };
        let failure = Failure {
            item,
            attempts,
            worker_name: state.workers.name(worker),
            error,
        };
        state.batch.write([
            chunks::put_span(job, &Span::new(item, item + 1), true),
            jobs::set_error(job, &describe(&failure)),
        ]);
        if let Some(open) = state.open_jobs.get_mut(job) {
            let edits = open.spec.plan.fail(&mut open.tally, failure);
            state.batch.write(records::edit(job.0, edits));
            state.batch.save_tally(job);
        }
    }

    fn prepare(&mut self, job: JobKey) {
        let state = &mut *self.state;
        let Some(user) = state.engine.owner(job) else {
            return;
        };
        let watch = state.watch(job);
        let follow_up = FollowUp::Prepare { job, user, watch };
        state.batch.add_follow_up(follow_up);
    }

    /// A result that needs no records joins the commit of the job's last chunk. Any other is a follow-up.
    fn conclude(&mut self, job: JobKey) {
        let state = &mut *self.state;
        if !state.engine.is_concluding(job) {
            return;
        }
        if let Some(open) = state.open_jobs.get(job) {
            let host = NonBlockingHost::default();
            let result = open.spec.plan.conclude(&open.tally, &host);
            if !host.was_asked() {
                state.conclude_job(self.now, job, result);
                return;
            }
        }
        let watch = state.watch(job);
        state.batch.add_follow_up(FollowUp::Conclude { job, watch });
    }

    fn ended(&mut self, job: JobKey, user: UserKey, progress: Progress, ending: Ending) {
        let state = &mut *self.state;
        let unwritten = state.batch.take_job_write(job);
        if let Some(open) = state.open_jobs.remove(job) {
            let job_id = &open.spec.row.job_id;
            tracing::debug!(%job_id, "the job has ended as {}", progress.status);
            if unwritten == JobWrite::ProgressAndTally {
                state.batch.write([open.tally_change()]);
            }
        }
        if let Ending::Stalled { was_running } = ending {
            let has_started = progress.chunks > 0;
            state
                .batch
                .write([jobs::note_stall(job, has_started, was_running)]);
        }
        let stored = state.progress_to_store(progress);
        let ended_at = state.clock.to_wall(self.now).micros();
        state
            .batch
            .write([jobs::end(job, stored, ended_at, ending)]);
        state.count_ended_job(user, progress.status);
        if let Some(signal) = state.watchers.remove(job) {
            state.batch.add_end_signal(signal);
        }
        if matches!(ending, Ending::Failed | Ending::Stalled { .. }) {
            state.batch.add_follow_up(FollowUp::ReportFailure { job });
        }
    }
}

/// The job's `error` for its first failed item.
fn describe(failure: &Failure<'_>) -> String {
    let worker = failure.worker_name;
    let message = failure.error.message.chars();
    let message: String = message.take(QUOTED_CHARACTERS).collect();
    match failure.attempts {
        1 => format!("an item failed on {worker}: {message}"),
        attempts => format!("an item failed {attempts} times, last on {worker}: {message}"),
    }
}

fn describe_too_large(peak_bytes: u64, largest_worker_bytes: u64) -> String {
    let mut text = format!(
        "it needs more memory than any worker has: it was stopped at a peak of {}, and the largest worker has {}",
        Size(peak_bytes).compared_with(Size(largest_worker_bytes)),
        Size(largest_worker_bytes)
    );
    if peak_bytes < largest_worker_bytes {
        text += ", of which it keeps some for the system";
    }
    text
}
