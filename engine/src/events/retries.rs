//! What follows a failure or a lost lease: retrying, finding the bad item, and quarantining the
//! bad worker.

use std::hash::BuildHasher;

use paceline_workload::Kind;

use super::{holding::put_back, lifecycle};
use crate::{
    blame::{self, Troubled},
    effect::{Effect, FailureCause},
    history::Death,
    keys::{ChunkKey, JobKey, WorkerKey},
    lease::{Fault, Lease, Submission},
    span::Span,
    state::State,
    time::{Micros, micros, seconds},
    timers::Timer,
};

const FIRST_RETRY_SECONDS: f64 = 0.25;
/// A retry's delay stops doubling here.
pub const LONGEST_RETRY_DELAY: Micros = 60_000_000;
/// A worker that fails this many items in a row, while another does well, is quarantined.
const FAILURES_IN_A_ROW: u32 = 5;

/// Takes back the unfinished items of a chunk that failed.
pub(super) fn after_failure(
    state: &mut State,
    now: Micros,
    lease: &Lease,
    rest: Span,
    fault: Fault,
    submission: &Submission,
) {
    let job = lease.chunk.job;
    let settings = state.jobs[job].settings();
    let max_retries = u32::from(settings.max_retries);
    let records = &state.track_records;
    let is_known_to_be_broken = records.is_quarantined(now, job, lease.worker)
        && !records.get(job, lease.worker).has_finished_item;
    if is_known_to_be_broken && rest.is_clean() {
        return put_back(state, job, rest);
    }
    if settings.shape.kind == Kind::Whole && rest.size() > 1 && !submission.is_fault_exact {
        // The halves of a chunk with a bad item fail too, which says nothing of their size.
        if !rest.history.split {
            let sizes = &mut state.jobs[job].observed_mut().failed_sizes;
            sizes.note_failed(lease.worker, lease.span.size());
        }
        return bisect(state, job, &rest);
    }

    let mut failed = rest.part(rest.start, rest.start + 1);
    put_back(state, job, rest.part(failed.end, rest.end));
    let history = &mut failed.history;
    let earlier_failures = history.failures;
    history.add_failure(lease.worker, fault != Fault::Item, now - lease.since);
    history.count_failures_on(|worker| state.track_records.get(job, worker).has_finished_item);

    let item = Troubled::new(state, now, job, history);
    let has_had_all_runs = item.has_had_all_runs();
    let has_failed_everywhere = has_had_all_runs && blame::worker_that_can_decide(item).is_none();
    if history.failures > max_retries || has_failed_everywhere {
        state.jobs[job].observed_mut().is_hopeless |= submission.does_fault_affect_all;
        return fail_item(state, now, lease, &failed, FailureCause::Error);
    }
    // A run that only finds out whose fault it is has nothing to wait for.
    if !has_had_all_runs {
        failed.not_before = now + retry_delay(lease.chunk, history.failed_runs());
    } else if history.failures > earlier_failures {
        failed.not_before = now + retry_delay(lease.chunk, history.failures);
    }
    put_back(state, job, failed);
}

/// Takes back the unfinished items of a chunk whose failure spends an attempt, wherever it happened.
pub(super) fn after_counted_failure(state: &mut State, now: Micros, lease: &Lease, rest: Span) {
    let job = lease.chunk.job;
    let mut failed = rest.part(rest.start, rest.start + 1);
    put_back(state, job, rest.part(failed.end, rest.end));
    let history = &mut failed.history;
    history.add_failure(lease.worker, false, now - lease.since);
    history.count_failures_on(|worker| worker == lease.worker);
    if history.failures > u32::from(state.jobs[job].settings().max_retries) {
        return fail_item(state, now, lease, &failed, FailureCause::Error);
    }
    put_back(state, job, failed);
}

/// Takes back the items of a lease that ran out. Only users' own code is suspected of the death.
pub(super) fn after_loss(state: &mut State, now: Micros, lease: &Lease) {
    let job = lease.chunk.job;
    let settings = state.jobs[job].settings();
    let max_retries = u32::from(settings.max_retries);
    let mut span = lease.span.clone();
    if !settings.shape.user_code {
        return put_back(state, job, span);
    }
    if lease.is_reserved() {
        span.history.lost_while_reserved = true;
        return put_back(state, job, span);
    }
    let fleet = &state.fleet;
    let worker = fleet.worker(lease.worker);
    let is_alive = now - worker.last_seen() < micros(state.settings.lease_seconds / 2.0);
    if is_alive {
        // The worker only does not know of the chunk, as when the reply that carried it was lost.
        span.history.excused += 1;
        return put_back(state, job, span);
    }

    span.history.forget_deaths(|death| {
        let worker = fleet.get(death.worker);
        worker.is_some_and(|worker| worker.last_seen() > death.at)
    });
    let was_alone_and_suspect = span.size() == 1 && span.history.is_suspect();
    let items = Troubled::new(state, now, job, &span.history);
    let death = Death {
        worker: lease.worker,
        machine: worker.machine(),
        at: worker.last_seen(),
        age: worker.last_seen() - worker.joined_at(),
        is_counted: blame::is_death_counted(items, lease.worker),
    };
    span.history.add_death(death);
    state.fleet.set_died_at_work(lease.worker, true);

    // Once three deaths are held against an item, those that were excused look like its doing too.
    let deaths = span.history.losses.max(span.history.deaths.len() as u32);
    if was_alone_and_suspect && death.is_counted && deaths > max_retries {
        fail_item(state, now, lease, &span, FailureCause::KilledWorker);
    } else {
        put_back(state, job, span);
    }
}

/// Adds a fault to the worker's record, and quarantines the worker if it cannot run the job.
pub(super) fn judge_worker(
    state: &mut State,
    now: Micros,
    lease: &Lease,
    fault: Fault,
    error: &str,
) {
    let job = lease.chunk.job;
    let worker = lease.worker;
    // Items that were kept for this worker may now go to others.
    state.may_have_new_work = true;
    if fault == Fault::Worker {
        state.track_records.note_decline(job, worker);
        return quarantine(state, now, job, worker, error.into());
    }

    // Items that have failed elsewhere say little about a worker that has finished others.
    let history = &lease.span.history;
    let is_first_failure = history.failed_runs() == 0 && !history.split;
    let is_proven = state.track_records.get(job, worker).has_finished_item;
    if !is_first_failure && (is_proven || history.failure_on(worker).is_some()) {
        return;
    }
    state.track_records.note_failure(job, worker);
    let failures = state.track_records.get(job, worker).failures_in_a_row;
    if failures >= FAILURES_IN_A_ROW && has_worker_that_does_well(state, job) {
        let reason = format!(
            "it failed {failures} items in a row while another worker failed none; the last: {error}"
        );
        quarantine(state, now, job, worker, reason);
        forget_failures_on(state, job, worker);
    }
}

/// Lets the items that only a broken worker has failed join their neighbours again. Each would
/// otherwise run alone, which is slow for a command that takes long to start.
fn forget_failures_on(state: &mut State, key: JobKey, worker: WorkerKey) {
    let job = &state.jobs[key];
    let spans = job.ready_spans().chain(job.delayed_spans());
    let cleared = spans.filter(|span| span.history.has_failed_only_on(worker));
    let cleared: Vec<_> = cleared
        .map(|span| Span::new(span.start, span.end))
        .collect();
    for span in cleared {
        state.jobs[key].take_exactly(key, &span, &mut state.effects);
        put_back(state, key, span);
    }
}

/// The delay of the job's span that begins at `start` is over.
pub(super) fn end_delay(state: &mut State, now: Micros, key: JobKey, start: u64) {
    let Some(job) = state.jobs.get_mut(key) else {
        return;
    };
    job.end_delay(now, start);
    lifecycle::requeue(state, key);
    state.may_have_new_work = true;
}

fn has_worker_that_does_well(state: &State, job: JobKey) -> bool {
    let settings = state.jobs[job].settings();
    let mut able = state.fleet.able_workers(settings.user, &settings.needs);
    able.any(|worker| {
        let record = state.track_records.get(job, worker);
        record.failures_in_a_row == 0 && blame::is_promising(state, job, worker)
    })
}

fn quarantine(state: &mut State, now: Micros, job: JobKey, worker: WorkerKey, reason: String) {
    let records = &mut state.track_records;
    if records.is_quarantined(now, job, worker) {
        // The chunks that it held when its quarantine began are still coming in.
        return;
    }
    if records.get(job, worker).quarantine.is_none() {
        state.effects.push(Effect::Quarantined {
            job,
            worker,
            reason: reason.clone(),
        });
    }
    let slots = state.fleet.worker(worker).slots();
    let until = records.begin_quarantine(now, job, worker, slots, reason);
    state.timers.set(until, Timer::QuarantineEnd);
}

/// Any item of a chunk that ran as a whole may be the bad one, so its halves run separately.
pub(super) fn bisect(state: &mut State, job: JobKey, span: &Span) {
    let middle = span.start + span.size() / 2;
    for mut half in [span.part(span.start, middle), span.part(middle, span.end)] {
        half.history.split = true;
        put_back(state, job, half);
    }
}

pub(super) fn fail_item(
    state: &mut State,
    now: Micros,
    lease: &Lease,
    item: &Span,
    cause: FailureCause,
) {
    let job = lease.chunk.job;
    state.jobs[job].count_failed();
    state.stall_clocks.restart(now, job);
    state.effects.push(Effect::Progressed(job));
    state.effects.push(Effect::ItemFailed {
        chunk: lease.chunk,
        worker: lease.worker,
        item: item.start,
        attempts: item.history.runs(),
        cause,
    });
}

/// Doubles with each failure. The jitter of ±25% comes from the chunk's key and not from a random
/// number, so that a simulation can be repeated.
fn retry_delay(chunk: ChunkKey, failures: u32) -> Micros {
    let fraction = (rustc_hash::FxBuildHasher.hash_one(chunk) % 1024) as f64 / 1024.0;
    let doubled = FIRST_RETRY_SECONDS * f64::from(failures - 1).exp2();
    micros(doubled.min(seconds(LONGEST_RETRY_DELAY)) * (0.75 + fraction / 2.0))
}
