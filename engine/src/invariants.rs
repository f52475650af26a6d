//! Recomputes all that the engine keeps incrementally, and panics where the two differ.
//!
//! Each part checks itself, given what it is derived from. This takes time in proportion to the
//! whole state, so it is for tests.

use std::collections::BTreeSet;

use crate::{jobs::Phase, queue::QueuedJob, state::State, timers::Timer};

pub(crate) fn check(state: &State) {
    let leases: Vec<_> = state.leases.all().collect();
    state.leases.check_invariants();
    state.fleet.check_invariants(&leases);
    state.jobs.check_invariants();
    state.speeds.check_invariants(&state.fleet);
    state.queue.check_invariants(&queued_jobs(state));
    for (key, job) in state.jobs.all() {
        job.check_invariants(&state.leases.distinct_spans(key));
        assert!(state.earmarks.count(key) <= state.most_earmarks(key, job));
    }
    assert!(
        state
            .earmarks
            .workers()
            .all(|it| state.fleet.is_present(it))
    );
    check_nothing_outlives_its_job(state);
    check_every_deadline_has_a_timer(state);
}

fn queued_jobs(state: &State) -> Vec<QueuedJob<'_>> {
    let jobs = state.jobs.all().map(|(key, job)| QueuedJob {
        key,
        settings: job.settings(),
        status: job.status(),
        turn: job.turn(),
        membership: state.membership(key, job),
        leases: (state.leases.of_job(key))
            .map(|lease| (state.charge(lease), lease))
            .collect(),
    });
    jobs.collect()
}

fn check_nothing_outlives_its_job(state: &State) {
    let leased = state.leases.all().map(|lease| lease.chunk.job);
    for job in leased
        .chain(state.speeds.jobs())
        .chain(state.track_records.jobs())
        .chain(state.lapsed.jobs())
        .chain(state.earmarks.jobs())
        .chain(state.stall_clocks.jobs())
    {
        assert!(state.jobs.get(job).is_some(), "{job:?} has ended");
    }
}

/// Whatever waits for a time with no timer would wait for ever.
fn check_every_deadline_has_a_timer(state: &State) {
    let mut needed = BTreeSet::new();
    needed.extend(state.fleet.keys().map(Timer::Worker));
    needed.extend(state.leases.all().map(|it| Timer::LeaseExpiry(it.chunk)));
    needed.extend(state.stall_clocks.jobs().map(Timer::StallCheck));
    for (key, job) in state.jobs.all() {
        if job.phase() == Phase::Stopping {
            let leases = state.leases.of_job(key);
            needed.extend(leases.map(|it| Timer::StopLimit(it.chunk)));
        }
        needed.extend(job.delayed_spans().map(|it| Timer::Retry(key, it.start)));
        if job.is_throttled() {
            needed.insert(Timer::NextStart(key));
        }
        if job.phase() == Phase::Scheduled {
            needed.insert(Timer::JobStart(key));
        }
    }
    for timer in state.timers.all() {
        needed.remove(&timer);
    }
    assert!(needed.is_empty(), "these timers are missing: {needed:?}");
}
