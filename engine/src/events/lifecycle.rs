//! A job's way from its submission to its end.

use std::ops::Range;

use paceline_protocol::{Outcome, Status};

use super::{holding, stopping};
use crate::{
    effect::Effect,
    job::{Ending, NewJob},
    jobs::{Job, Phase},
    keys::{ChunkKey, JobKey},
    state::State,
    time::Micros,
    timers::Timer,
};

pub(crate) fn add_job(state: &mut State, now: Micros, new: NewJob) {
    let key = new.key;
    for span in new.spans.iter().filter(|span| span.is_delayed()) {
        state
            .timers
            .set(span.not_before, Timer::Retry(key, span.start));
    }
    let is_scheduled = new.execute_after > now && new.progress.chunks == 0;
    let start_at = if is_scheduled { new.execute_after } else { now };
    let settings = state.queue.add_job(new.settings, new.progress.status);
    let job = Job::new(
        settings,
        new.progress,
        new.spans,
        new.parents.len(),
        start_at,
    );
    state.jobs.insert(key, job, &new.parents);
    for lease in new.leases {
        holding::begin(state, now, lease);
    }
    if is_scheduled {
        state.timers.set(start_at, Timer::JobStart(key));
        requeue(state, key);
    } else {
        advance(state, now, key);
    }
}

/// A scheduled job's time has come.
pub(super) fn start_scheduled(state: &mut State, now: Micros, key: JobKey) {
    if is_in_phase(state, key, Phase::Scheduled) {
        advance(state, now, key);
    }
}

/// The job's `max_starts_per_second` allows its next item.
pub(super) fn allow_next_start(state: &mut State, now: Micros, key: JobKey) {
    // The timer may be from before a retry, which starts the job afresh.
    if let Some(job) = state.jobs.get_mut(key).filter(|job| job.is_throttled()) {
        job.observed_mut().throttle.open(now);
        requeue(state, key);
    }
}

/// The wall clock has stepped. A job is scheduled for a time on that clock, so its start moves.
pub(crate) fn follow_wall_clock(state: &mut State, step: Micros) {
    let timers = state.timers.all();
    let scheduled = timers.filter_map(|timer| match timer {
        Timer::JobStart(key) => Some(key),
        _ => None,
    });
    for key in scheduled.collect::<Vec<_>>() {
        let job = &mut state.jobs[key];
        let start_at = job.waiting_since();
        job.set_start(start_at - step);
        state.timers.cancel(start_at, Timer::JobStart(key));
        state.timers.set(start_at - step, Timer::JobStart(key));
    }
}

/// The job's items have been counted, or with `None`, could not be. The `reused` ones are done already.
pub(crate) fn prepared(
    state: &mut State,
    now: Micros,
    key: JobKey,
    total: Option<u64>,
    reused: &[Range<u64>],
) {
    if !is_in_phase(state, key, Phase::Preparing) {
        return;
    }
    let Some(total) = total else {
        return end(state, now, key, Ending::Failed);
    };
    state.jobs[key].set_total(total);
    for items in reused {
        state.jobs[key].skip(key, items.clone(), &mut state.effects);
    }
    state.effects.push(Effect::Progressed(key));
    advance(state, now, key);
}

/// An open job gets more items at its end.
pub(crate) fn add_items(state: &mut State, key: JobKey, items: u64) {
    state.jobs[key].add_items(items);
    state.effects.push(Effect::Progressed(key));
    state.may_have_new_work = true;
    requeue(state, key);
}

/// An open job will get no more items.
pub(crate) fn close(state: &mut State, now: Micros, key: JobKey) {
    state.jobs[key].close();
    state.effects.push(Effect::Progressed(key));
    if is_in_phase(state, key, Phase::TooFewWorkers) {
        // A job that has no items needs no workers.
        advance(state, now, key);
    } else {
        review(state, now, key);
    }
}

/// The job's result has been worked out, or could not be.
pub(crate) fn concluded(state: &mut State, now: Micros, key: JobKey, has_result: bool) {
    if !is_in_phase(state, key, Phase::Concluding) {
        return;
    }
    let has_finished = has_result && state.jobs[key].progress().failed == 0;
    let ending = if has_finished {
        Ending::Finished
    } else {
        Ending::Failed
    };
    end(state, now, key, ending);
}

pub(crate) fn set_paused(state: &mut State, key: JobKey, is_paused: bool) {
    let Some(job) = state.jobs.get_mut(key) else {
        return;
    };
    job.set_paused(is_paused);
    state.stall_clocks.stop(key);
    requeue(state, key);
    if is_paused {
        let reserved = state.leases.of_job(key).filter(|lease| lease.is_reserved());
        let requests = reserved.map(|lease| Effect::TakeBack(lease.chunk, lease.worker));
        state.effects.extend(requests);
    }
}

/// Ends a job as soon as its workers have reported the items that they have finished.
pub(crate) fn stop(state: &mut State, now: Micros, key: JobKey, ending: Ending) {
    if state.leases.of_job(key).next().is_none() {
        return end(state, now, key, ending);
    }
    state.jobs[key].set_ending(ending);
    review(state, now, key);
}

/// A job that is stopping has waited long enough for this chunk's report.
pub(super) fn give_up_on_report(state: &mut State, now: Micros, chunk: ChunkKey) {
    if state.leases.get(chunk).is_some() {
        holding::cancel(state, now, chunk, Outcome::Canceled);
        review(state, now, chunk.job);
    }
}

/// Ends a job at once, and with it every job that can now never run. A chain may be very
/// long, so this does not recurse.
pub(crate) fn end(state: &mut State, now: Micros, key: JobKey, ending: Ending) {
    let mut to_end = vec![(key, ending)];
    while let Some((key, ending)) = to_end.pop() {
        if state.jobs.get(key).is_none() {
            continue;
        }
        remove_job(state, now, key, ending);
        for dependant in state.jobs.take_dependants(key) {
            match ending.status() {
                Status::Finished => parent_finished(state, now, dependant),
                Status::Failed => to_end.push((dependant, Ending::ParentFailed(key))),
                _ => to_end.push((dependant, Ending::ParentCanceled(key))),
            }
        }
    }
}

/// Starts the jobs whose `min_workers` are now present.
pub(super) fn start_jobs_with_enough_workers(state: &mut State, now: Micros) {
    let mut jobs = Vec::new();
    for user in state.queue.users() {
        for (needs, queue) in state.queue.queues_of(user) {
            if queue.lacking_workers().next().is_some() {
                jobs.extend(queue.satisfied_by(state.fleet.able_size(user, needs).workers));
            }
        }
    }
    jobs.sort_unstable();
    for key in jobs {
        advance(state, now, key);
    }
}

/// Call this after a job's items or leases have changed. It concludes or ends the job if nothing
/// more of it will run, and brings the queue up to date.
pub(super) fn review(state: &mut State, now: Micros, key: JobKey) {
    let job = &mut state.jobs[key];
    let ending = job.ending();
    if job.phase() == Phase::Active && (job.is_exhausted() || ending.is_some()) {
        job.set_phase(Phase::Stopping);
        state.stall_clocks.remove(key);
        stopping::ask_for_last_reports(state, now, key);
    }
    if is_in_phase(state, key, Phase::Stopping) && state.leases.of_job(key).next().is_none() {
        if let Some(ending) = ending {
            return end(state, now, key, ending);
        }
        state.jobs[key].set_phase(Phase::Concluding);
        state.effects.push(Effect::Conclude(key));
    }
    requeue(state, key);
}

/// Makes the job's status, and its entries in the queue, agree with its state.
pub(super) fn requeue(state: &mut State, key: JobKey) {
    let job = &mut state.jobs[key];
    if let Some(old_status) = job.publish_status() {
        let user = job.settings().user;
        state.queue.change_status(user, old_status, job.status());
        state.effects.push(Effect::Progressed(key));
    }
    let job = &state.jobs[key];
    let membership = state.membership(key, job);
    state.may_have_new_work |= state
        .queue
        .place(key, job.settings(), job.turn(), membership);
    let most_earmarks = state.most_earmarks(key, job);
    state.may_have_new_work |= state.earmarks.keep_at_most(key, most_earmarks);
}

/// Sends a job behind the others of its priority.
pub(super) fn send_to_back(state: &mut State, now: Micros, key: JobKey) {
    let job = &mut state.jobs[key];
    let turn = state.queue.send_to_back(key, job.settings(), job.turn());
    job.set_turn(now, turn);
}

/// Moves a job whose time has come past every gate that is open.
fn advance(state: &mut State, now: Micros, key: JobKey) {
    let job = &state.jobs[key];
    let needs_workers = !job.has_started() && !job.is_exhausted();
    let phase = if job.parents_left() > 0 {
        Phase::Deferred
    } else if job.progress().total.is_none() {
        Phase::Preparing
    } else if needs_workers && !state.fleet.has_min_workers(job.settings()) {
        Phase::TooFewWorkers
    } else {
        Phase::Active
    };
    let has_stall_timeout = state.settings.stall_timeout(job.settings()).is_some();
    if phase >= Phase::TooFewWorkers && has_stall_timeout && state.stall_clocks.add(now, key) {
        state.timers.set(now, Timer::StallCheck(key));
    }
    state.jobs[key].set_phase(phase);
    match phase {
        Phase::Preparing => state.effects.push(Effect::Prepare(key)),
        Phase::Active => send_to_back(state, now, key),
        _ => {}
    }
    review(state, now, key);
}

fn parent_finished(state: &mut State, now: Micros, key: JobKey) {
    let Some(job) = state.jobs.get_mut(key) else {
        return;
    };
    job.note_parent_finished();
    if job.phase() == Phase::Deferred {
        advance(state, now, key);
    }
}

fn remove_job(state: &mut State, now: Micros, key: JobKey, ending: Ending) {
    state.jobs[key].set_phase(Phase::Concluding);
    stopping::cancel_leases(state, now, key);
    requeue(state, key);
    let job = state.jobs.remove(key);
    let mut progress = job.progress();
    state
        .timers
        .cancel(job.waiting_since(), Timer::JobStart(key));
    state.queue.remove_job(job.settings(), progress.status);
    state.speeds.remove_job(key, job.settings());
    state.track_records.remove_job(key);
    state.lapsed.remove_job(key);
    state.stall_clocks.remove(key);
    progress.status = ending.status();
    state.effects.push(Effect::JobEnded {
        job: key,
        user: job.settings().user,
        progress,
        ending,
    });
}

fn is_in_phase(state: &State, key: JobKey, phase: Phase) -> bool {
    state.jobs.get(key).is_some_and(|job| job.phase() == phase)
}
