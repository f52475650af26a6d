//! A leased chunk starts, is delivered or becomes overdue. Each item counts once.

use paceline_protocol::Outcome;
use paceline_workload::Kind;

use super::{
    holding::{self, LeaseEnd},
    lifecycle, memory, retries, workers,
};
use crate::{
    effect::Effect,
    jobs::Phase,
    keys::{ChunkKey, WorkerKey},
    lease::{Fault, Lease, LeaseState, Submission},
    rates,
    span::Span,
    speeds::Sample,
    state::State,
    time::{Micros, micros, seconds},
    timers::Timer,
};

/// Items count as slow if they took this many times as long as expected, and this long each.
const SLOW_DOWN: f64 = 8.0;
const SLOW_ITEM_SECONDS: f64 = 0.1;
/// A worker's time to leave is known only to within the delay of its requests.
const LEAVING_TOLERANCE_SECONDS: f64 = 1.0;

/// The worker began to run a chunk some time ago. It does nothing unless the chunk is reserved.
pub(crate) fn start(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    chunk: ChunkKey,
    seconds_ago: f64,
) {
    let lease = state.leases.held_by(worker, chunk);
    let Some(reserved) = lease.filter(|lease| lease.is_reserved()).cloned() else {
        return;
    };
    let slot = state.fleet.worker(worker).lowest_free_slot();
    let at = time_within(&reserved, now, seconds_ago);
    let running = Lease {
        state: LeaseState::Running { slot },
        since: at,
        ..reserved.clone()
    };
    holding::change(state, now, &reserved, running);
    state.effects.push(Effect::LeaseStarted { chunk, slot, at });
}

/// Counts a chunk's finished items and takes back the rest. It gives false, and changes nothing,
/// unless this worker holds the chunk and the submission is possible.
pub(crate) fn submit(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    chunk: ChunkKey,
    submission: &Submission,
) -> bool {
    let lease = state.leases.held_by(worker, chunk);
    if !lease.is_some_and(|lease| lease.admits(submission)) {
        return false;
    }
    workers::hear_from(state, now, worker);
    if submission.done > 0 || submission.goes_on || submission.fault.is_some() {
        // The chunk has run, even if its worker never said that it had started.
        start(
            state,
            now,
            worker,
            chunk,
            submission.seconds_ago + submission.seconds,
        );
    }
    if submission.done > 0
        && let Some(twin) = state.leases.twin(chunk)
    {
        holding::end(
            state,
            now,
            twin,
            LeaseEnd::with_nothing_done(Outcome::Superseded, now),
        );
    }
    let lease = state
        .leases
        .get(chunk)
        .expect("a lease that is held")
        .clone();
    if submission.goes_on {
        narrow(state, now, &lease, submission);
    } else {
        finish(state, now, &lease, submission);
    }
    lifecycle::review(state, now, chunk.job);
    true
}

/// The chunk has run for so long that another worker may repeat it.
pub(super) fn mark_overdue(state: &mut State, now: Micros, chunk: ChunkKey) {
    if state.leases.get(chunk).is_none() {
        return;
    }
    if state.leases.twin(chunk).is_some() {
        // The twin may yet be lost, which would leave this chunk alone and overdue.
        let later = state.settings.lease_end(now);
        return state.timers.set(later, Timer::Overdue(chunk));
    }
    state.leases.mark_overdue(chunk);
    lifecycle::requeue(state, chunk.job);
    state.may_have_new_work = true;
}

/// Ends the lease.
fn finish(state: &mut State, now: Micros, lease: &Lease, submission: &Submission) {
    let rest = lease
        .span
        .part(lease.span.start + submission.done, lease.span.end);
    let is_stopping = state.jobs[lease.chunk.job].phase() == Phase::Stopping;
    let outcome = match submission.fault {
        None if rest.size() == 0 => Outcome::Finished,
        None if is_stopping => Outcome::Canceled,
        None => Outcome::Partial,
        Some(Fault::Memory(shortage)) if !shortage.is_too_large => Outcome::Partial,
        Some(Fault::Item | Fault::Counted | Fault::Surroundings | Fault::Memory(_)) => {
            Outcome::Failed
        }
        Some(Fault::Worker) => Outcome::Declined,
    };
    let end = LeaseEnd {
        outcome,
        done: submission.done,
        at: time_within(lease, now, submission.seconds_ago),
    };
    let has_twin = state.leases.twin(lease.chunk).is_some();
    holding::end(state, now, lease.chunk, end);
    count(state, now, lease, submission);
    if outcome == Outcome::Partial && has_slowed_down(lease, submission) {
        note_slow_spot(state, lease, &rest, submission.done.max(1));
    }
    if let Some(fault) = submission.fault
        && !matches!(fault, Fault::Memory(_) | Fault::Counted)
    {
        retries::judge_worker(state, now, lease, fault, &submission.error);
    }
    if has_twin {
        // The twin still holds all of these items.
        return;
    }
    match submission.fault {
        None if has_outlasted_its_worker(state, now, lease, submission) => {
            put_back_unfinished(state, now, lease, rest);
        }
        None | Some(Fault::Worker) => holding::put_back(state, lease.chunk.job, rest),
        Some(Fault::Memory(shortage)) => memory::after_shortage(state, now, lease, rest, shortage),
        Some(Fault::Counted) => retries::after_counted_failure(state, now, lease, rest),
        Some(fault) => retries::after_failure(state, now, lease, rest, fault, submission),
    }
}

/// Whether the chunk's first item ran all the time, until its worker had to leave.
fn has_outlasted_its_worker(
    state: &State,
    now: Micros,
    lease: &Lease,
    submission: &Submission,
) -> bool {
    let leaves_at = state.fleet.worker(lease.worker).leaves_at();
    let is_time_up = leaves_at.is_some_and(|it| now >= it - micros(LEAVING_TOLERANCE_SECONDS));
    let runs_as_a_whole = state.jobs[lease.chunk.job].settings().shape.kind == Kind::Whole;
    let ran_one_item = !runs_as_a_whole || lease.span.size() == 1;
    is_time_up && submission.done == 0 && !lease.is_reserved() && ran_one_item
}

/// Notes how long the first item ran, so that it does not use up one allocation after another.
fn put_back_unfinished(state: &mut State, now: Micros, lease: &Lease, rest: Span) {
    let ran_for = now - lease.since;
    let mut item = rest.part(rest.start, rest.start + 1);
    item.history.unfinished_after = item.history.unfinished_after.max(ran_for);
    let others = rest.part(item.end, rest.end);
    let observed = state.jobs[lease.chunk.job].observed_mut();
    observed.item_time.note_unfinished(seconds(ran_for));
    holding::put_back(state, lease.chunk.job, item);
    holding::put_back(state, lease.chunk.job, others);
}

/// Lets the lease go on with only the item that is running.
fn narrow(state: &mut State, now: Micros, lease: &Lease, submission: &Submission) {
    if state.leases.twin(lease.chunk).is_some() {
        // Nothing is finished, and the twin is at work on the same items.
        return;
    }
    if lease.is_narrowed {
        // The worker has sent the same report again.
        return;
    }
    let running_item = lease.span.start + submission.done;
    let narrowed = Lease {
        span: lease.span.part(running_item, running_item + 1),
        is_narrowed: true,
        expected_seconds: None,
        ..lease.clone()
    };
    let rest = lease.span.part(narrowed.span.end, lease.span.end);
    state.effects.push(Effect::LeaseNarrowed {
        chunk: lease.chunk,
        done: submission.done,
        end: narrowed.span.end,
    });
    holding::change(state, now, lease, narrowed);
    count(state, now, lease, submission);
    note_slow_spot(state, lease, &rest, 1);
    holding::put_back(state, lease.chunk.job, rest);
}

/// Whether the finished items took far longer than they should have.
fn has_slowed_down(lease: &Lease, submission: &Submission) -> bool {
    let part = submission.done as f64 / lease.span.size() as f64;
    let expected = lease.expected_seconds.map(|seconds| seconds * part);
    !submission.is_warm_up
        && submission.seconds >= SLOW_ITEM_SECONDS * submission.done as f64
        && expected.is_some_and(|expected| submission.seconds > SLOW_DOWN * expected)
}

/// Users' items that follow a slow one may be slow too, and other workers do not know that yet.
fn note_slow_spot(state: &mut State, lease: &Lease, rest: &Span, chunk_limit: u64) {
    let job = &mut state.jobs[lease.chunk.job];
    if job.settings().shape.user_code {
        let spots = &mut job.observed_mut().slow_spots;
        spots.add(rest.start..rest.end, chunk_limit);
    }
}

/// Counts the finished items, if there are any, and learns the worker's speed from them.
fn count(state: &mut State, now: Micros, lease: &Lease, submission: &Submission) {
    if submission.done == 0 {
        return;
    }
    let key = lease.chunk.job;
    let job = &mut state.jobs[key];
    job.count_done(submission.done, submission.discovered);
    job.note_progress(now);
    state.effects.push(Effect::Progressed(key));
    state.may_have_new_work |= submission.discovered > 0;
    // Items that wait for a worker that is known to be good may now go to this one.
    state.may_have_new_work |= state.track_records.note_success(key, lease.worker);
    state.stall_clocks.restart(now, key);

    // A worker need not say how long its items took.
    let ended_at = time_within(lease, now, submission.seconds_ago);
    let held_seconds = seconds(ended_at - lease.since).max(0.0);
    let run_seconds = if submission.seconds > 0.0 {
        submission.seconds
    } else {
        held_seconds
    };
    let worker = state.fleet.worker_mut(lease.worker);
    worker.note_delivery(key);
    // Each report of a narrowed chunk covers only a part of the time that it was held.
    let covers_whole_lease = !submission.goes_on && !lease.is_narrowed;
    if covers_whole_lease {
        worker.note_overhead(held_seconds - run_seconds);
        if super::assign::is_task(job) {
            worker.note_task(run_seconds);
        }
    }
    let items = lease.span.start..lease.span.start + submission.done;
    let sample = Sample {
        place: lease.place(),
        done: submission.done,
        seconds: run_seconds,
        position: job.position(items.start.midpoint(items.end - 1) as f64),
    };
    if !submission.is_warm_up {
        state
            .speeds
            .measure(key, job.settings(), &state.fleet, sample);
    }

    let part_of_target = run_seconds / f64::from(job.settings().target_seconds);
    let is_whole = job.settings().shape.kind == Kind::Whole;
    let observed = job.observed_mut();
    if is_whole && submission.fault.is_none() {
        observed
            .failed_sizes
            .note_finished(lease.worker, submission.done);
    }
    if !submission.is_warm_up {
        observed.item_time.note_done(submission.done, run_seconds);
    }
    observed.slow_spots.note_done(items, part_of_target);
    observed.marks.note_chunk(run_seconds);
    if let Some(bytes) = submission.peak_memory_bytes
        && submission.fault.is_none()
        && !submission.goes_on
    {
        observed
            .memory
            .note_peak(lease.chunk.number, submission.done, bytes);
    }
    rates::mark_progress(state, now, key);
}

/// The time that was this long ago, but not before the lease came into its state.
fn time_within(lease: &Lease, now: Micros, seconds_ago: f64) -> Micros {
    (now - micros(seconds_ago)).max(lease.since).min(now)
}
