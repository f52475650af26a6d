//! What must hold after every step, one function each. The engine checks its own bookkeeping;
//! these check its behaviour against the store and the world.

use std::ops::Range;

use paceline_engine::{
    IdleReason, Lease, Micros, Missing, Refusal, Span, WaitReason, WorkerKey, micros,
};
use paceline_protocol::{Gpus, Resources, Status};

use super::{
    job::Job,
    message::Request,
    oracle::Oracle,
    scheduler::{Scheduler, Setup},
};

pub fn after_each_step(now: Micros, scheduler: &Scheduler, setup: &Setup<'_>) {
    scheduler.engine.check_invariants();
    for (&key, stored) in &scheduler.store.jobs {
        let oracle = Oracle::new(now, key, scheduler, setup);
        the_store_agrees_with_the_engine(&oracle);
        if !stored.progress.status.has_ended() {
            each_item_is_in_one_place(&oracle);
            the_waiting_reason_is_true(&oracle);
            no_slot_idles_beside_work_that_it_may_take(&oracle);
        }
    }
}

pub fn lease_is_allowed(now: Micros, lease: &Lease, scheduler: &Scheduler, setup: &Setup<'_>) {
    let oracle = Oracle::new(now, lease.chunk.job, scheduler, setup);
    assert!(lease.span.size() > 0);
    assert!(lease.size_rule.is_some());
    assert!(
        oracle.is_allowed_on(lease.worker),
        "a worker got a job that it may not run"
    );
    assert_eq!(oracle.unfinished_parents(), 0, "it ran before a parent");
    assert!(oracle.job.execute_after <= now, "it ran before its time");
    assert!(!oracle.stored.is_paused, "it ran while it was paused");
    let may_repeat = oracle.job.settings.shape.speculate;
    assert!(
        lease.repeats.is_none() || may_repeat,
        "users' code was repeated unasked"
    );
    let cap = oracle.slot_cap().unwrap_or(u32::MAX);
    assert!(oracle.slots_of_user() <= cap, "a user passed their cap");
    let most = oracle.job.settings.max_running.unwrap_or(u32::MAX);
    assert!(
        oracle.stored.leases.len() <= most as usize,
        "a job passed its max_running"
    );
    nothing_is_oversubscribed(&oracle, lease);
}

fn nothing_is_oversubscribed(oracle: &Oracle<'_>, lease: &Lease) {
    let worker = &oracle.setup.workers[&lease.worker];
    let held = || {
        let leases = oracle.scheduler.store.leases();
        leases.filter(|it| it.worker == lease.worker)
    };
    let stated = |lease: &Lease| {
        let needs = &oracle.setup.jobs[&lease.chunk.job].settings.needs;
        needs.alternatives[usize::from(lease.alternative)]
    };
    if stated(lease).memory > 0 {
        let memory: u64 = held().map(|it| stated(it).memory).sum();
        assert!(memory <= worker.memory, "memory is oversubscribed");
    }
    assert_eq!(lease.devices.count_ones(), stated(lease).gpus.devices());
    for device in (0..64).filter(|device| lease.devices >> device & 1 == 1) {
        let users = held().filter(|it| it.devices >> device & 1 == 1);
        let taken = users.map(|it| stated(it).gpus.per_device().thousandths);
        assert!(
            device < worker.gpus,
            "a chunk got a GPU that does not exist"
        );
        assert!(
            taken.sum::<u32>() <= Gpus::ONE.thousandths,
            "a GPU is oversubscribed"
        );
    }
}

/// An engine that is built from the store alone holds the same jobs and leases as the live one.
pub fn a_restart_would_lose_nothing(now: Micros, live: &Scheduler, setup: &Setup<'_>) {
    let rebuilt = Scheduler::load(now, live.store.clone(), setup);
    rebuilt.engine.check_invariants();
    for &job in live.store.jobs.keys() {
        let counts = |scheduler: &Scheduler| {
            let progress = scheduler.engine.progress(job)?;
            Some((
                progress.total,
                progress.frontier,
                progress.done,
                progress.failed,
                progress.chunks,
            ))
        };
        assert_eq!(counts(&rebuilt), counts(live), "{job:?}");
    }
    for &worker in &live.store.workers {
        let leases = |scheduler: &Scheduler| {
            let leases = scheduler
                .engine
                .worker_view(worker)
                .unwrap()
                .leases
                .into_iter();
            let stored_parts =
                leases.map(|it| (it.chunk, it.state, it.since, it.span.start..it.span.end));
            stored_parts.collect::<Vec<_>>()
        };
        assert_eq!(leases(&rebuilt), leases(live), "{worker:?}");
    }
}

/// The ranges that are done, in order: those that ran, and those that the job reuses.
fn done_ranges(oracle: &Oracle<'_>) -> Vec<Range<u64>> {
    let ran = oracle.stored.counted.iter();
    let mut ranges: Vec<_> = ran.map(|(&start, &end)| start..end).collect();
    let is_prepared = oracle.stored.progress.total.is_some();
    if is_prepared {
        ranges.extend(oracle.job.reused.iter().cloned());
    }
    ranges.sort_unstable_by_key(|range| range.start);
    ranges
}

fn each_item_is_in_one_place(oracle: &Oracle<'_>) {
    let job = oracle.stored;
    let mut ranges = done_ranges(oracle);
    let counted: u64 = ranges.iter().map(|range| range.end - range.start).sum();
    assert_eq!(counted, job.progress.done);
    assert_eq!(job.failed_items.len() as u64, job.progress.failed);

    let is_original = |lease: &&Lease| lease.repeats.is_none_or(|it| !job.leases.contains_key(&it));
    let leased = job
        .leases
        .values()
        .filter(is_original)
        .map(|lease| &lease.span);
    ranges.extend(
        leased
            .chain(job.spans.values())
            .map(|span| span.start..span.end),
    );
    ranges.extend(job.failed_items.iter().map(|&item| item..item + 1));
    ranges.sort_unstable_by_key(|range| range.start);
    let mut next = 0;
    for range in &ranges {
        assert_eq!(range.start, next, "items are lost or doubled: {ranges:?}");
        next = range.end;
    }
    assert_eq!(next, job.progress.frontier, "items are lost: {ranges:?}");
}

fn the_store_agrees_with_the_engine(oracle: &Oracle<'_>) {
    let progress = oracle.stored.progress;
    let has_ended = progress.status.has_ended();
    let in_engine = oracle.scheduler.engine.progress(oracle.key);
    assert_eq!(in_engine, (!has_ended).then_some(progress));
    assert!(!has_ended || oracle.stored.leases.is_empty());
    if progress.status == Status::Finished {
        let mut next = 0;
        for range in done_ranges(oracle) {
            assert_eq!(range.start, next, "an item is not counted exactly once");
            next = range.end;
        }
        assert_eq!(next, progress.done);
        assert_eq!(Some(progress.done), progress.total);
    }
}

fn the_waiting_reason_is_true(oracle: &Oracle<'_>) {
    let reason = oracle.scheduler.engine.wait_reason(oracle.now, oracle.key);
    let stored = oracle.stored;
    let able = oracle.able_workers();
    let is_waiting = oracle.is_released() && !oracle.is_running() && !oracle.is_exhausted();
    // At the very moment of its time, a job may be past that gate or not.
    let is_waiting = is_waiting || oracle.job.execute_after == oracle.now;
    let is_true = match &reason {
        None => oracle.is_running() || oracle.is_exhausted(),
        Some(WaitReason::Stalled(_)) => oracle.is_running(),
        // The simulated jobs are never open, and the simulated store never fills.
        Some(WaitReason::MoreItems | WaitReason::StoreFull) => false,
        Some(WaitReason::Paused) => stored.is_paused,
        Some(WaitReason::ScheduledFor(time)) => {
            *time == oracle.job.execute_after && !oracle.is_due()
        }
        Some(WaitReason::Parents(count)) => {
            *count > 0 && *count as usize == oracle.unfinished_parents()
        }
        Some(WaitReason::Preparing) => {
            stored.progress.total.is_none() && oracle.unfinished_parents() == 0
        }
        Some(WaitReason::TooFewWorkers { present, .. }) => {
            is_waiting && oracle.lacks_min_workers() && *present as usize == able.len()
        }
        Some(WaitReason::NoAbleWorker(missing)) => {
            is_waiting && able.is_empty() && is_missing(oracle, missing)
        }
        Some(WaitReason::Quarantined(worker, _)) => {
            is_waiting
                && able.contains(worker)
                && able.iter().all(|&it| oracle.may_be_quarantined(it))
        }
        Some(WaitReason::Undecided {
            last_failed_on,
            waits_for,
        }) => {
            let max_retries = u32::from(oracle.job.settings.max_retries);
            let has_had_all_runs = |span: &Span| span.history.runs() > max_retries;
            is_waiting
                && stored.spans.values().any(has_had_all_runs)
                && stored.last_faults.contains_key(last_failed_on)
                && oracle.is_allowed_on(*waits_for)
        }
        Some(WaitReason::ReliableWorker(worker)) => {
            let has_been_lost = |span: &Span| span.history.runs() >= 2;
            is_waiting && able.contains(worker) && stored.spans.values().any(has_been_lost)
        }
        Some(WaitReason::SlotCap(cap) | WaitReason::CapTooSmall(cap)) => {
            is_waiting && oracle.is_capped() && oracle.slot_cap() == Some(*cap)
        }
        Some(WaitReason::StartLimit(limit)) => {
            is_waiting && oracle.job.settings.max_starts_per_second == Some(*limit)
        }
        Some(WaitReason::RetryAt(time)) => {
            let first_retry = stored.spans.values().map(|span| span.not_before).min();
            is_waiting
                && !oracle.has_fresh_items()
                && first_retry == Some(*time)
                && *time >= oracle.now
        }
        Some(WaitReason::NoFreeSlot) => {
            let has_reserved_chunk = !stored.leases.is_empty();
            let has_items = oracle.has_fresh_items()
                || stored.spans.values().any(|it| it.not_before <= oracle.now);
            is_waiting
                && (has_reserved_chunk || (has_items && !able.is_empty() && !oracle.is_capped()))
        }
    };
    assert!(is_true, "{:?} gives a false reason: {reason:?}", oracle.key);
}

fn is_missing(oracle: &Oracle<'_>, missing: &Missing) -> bool {
    let present = &oracle.scheduler.present;
    let needs = &oracle.job.settings.needs;
    let mut profiles = present
        .iter()
        .map(|worker| &oracle.setup.workers[worker].profile);
    match missing {
        Missing::AnyWorker => present.is_empty(),
        Missing::Label(label) => {
            needs.labels.contains(label) && profiles.all(|it| !it.labels.contains(label))
        }
        Missing::Capability(name) => {
            needs.capabilities.contains(name) && profiles.all(|it| !it.capabilities.contains(name))
        }
        Missing::User => present.iter().any(|&worker| oracle.is_met_by(worker)),
        Missing::Resources(most) => {
            present.iter().any(|&worker| oracle.is_allowed_on(worker)) && *most != Resources::NONE
        }
        // Every simulated worker runs the one task type, and no simulated job reads a path.
        Missing::TaskType | Missing::Path(_) => false,
    }
}

fn no_slot_idles_beside_work_that_it_may_take(oracle: &Oracle<'_>) {
    if !oracle.is_released()
        || oracle.is_exhausted()
        || oracle.lacks_min_workers()
        || oracle.is_capped()
        || oracle.may_be_at_its_limit()
    {
        return;
    }
    for (worker, request) in oracle.scheduler.waiters.values() {
        let is_able = oracle.is_allowed_on(*worker) && !oracle.may_be_quarantined(*worker);
        let could_take_a_chunk =
            is_able && has_items_for(oracle, *worker) && has_room(oracle, *worker, request);
        assert!(
            !could_take_a_chunk || was_lately_idle_on_purpose(oracle),
            "a slot of {worker:?} idles beside {:?}; the engine says {:?}",
            oracle.key,
            oracle.scheduler.engine.idle_slots(oracle.now, oracle.key)
        );
    }
}

/// A reason can lapse as time passes. The engine looks again within a second.
fn was_lately_idle_on_purpose(oracle: &Oracle<'_>) -> bool {
    let mut times = oracle.scheduler.idled_on_purpose.borrow_mut();
    if is_idle_on_purpose(oracle) {
        times.insert(oracle.key, oracle.now);
    }
    let time = times.get(&oracle.key);
    time.is_some_and(|&time| oracle.now - time <= micros(1.0))
}

/// Whether the engine gives a reason for idle slots that the world bears out.
fn is_idle_on_purpose(oracle: &Oracle<'_>) -> bool {
    let idle = oracle.scheduler.engine.idle_slots(oracle.now, oracle.key);
    let Some(IdleReason::Refused(refusal)) = idle.map(|it| it.reason) else {
        return false;
    };
    let is_plain = |job: &Job| {
        job.settings.needs.alternatives == [Resources::ONE_SLOT]
            && job.memory == 0
            && job.large_item.is_none()
    };
    match refusal {
        Refusal::Slow { .. } => oracle.able_workers().len() > 1,
        Refusal::OutOfTime(lack) => lack.item_seconds >= lack.seconds_left,
        Refusal::NoRoom(_) | Refusal::TooLittleMemory => !is_plain(oracle.job),
        Refusal::Earmarked(job) | Refusal::CapKeptFor(job) => !oracle.scheduler.store.jobs[&job]
            .progress
            .status
            .has_ended(),
    }
}

fn has_items_for(oracle: &Oracle<'_>, worker: WorkerKey) -> bool {
    oracle.has_fresh_items()
        || oracle.ready_spans().any(|span| {
            let history = &span.history;
            // Items that have had much trouble are kept for particular workers.
            let is_kept = history.runs() >= u32::from(oracle.job.settings.max_retries).min(2);
            let has_failed_here = history.failed_on.iter().any(|it| it.worker == worker);
            history.runs() == 0 || (!is_kept && !has_failed_here)
        })
}

fn has_room(oracle: &Oracle<'_>, worker: WorkerKey, request: &Request) -> bool {
    let slots = oracle.setup.workers[&worker].slots;
    let held = oracle
        .scheduler
        .store
        .leases()
        .filter(|lease| lease.worker == worker);
    let mut free = oracle.setup.workers[&worker].resources();
    let mut used = 0;
    for lease in held {
        free = free.without(lease.weight);
        used += lease.weight.cpus;
    }
    if !matches!(request, Request::Sync(_)) {
        // A worker gets no more while many of its leases have never reached it.
        free.cpus = u32::from(used < 2 * slots + 16);
    }
    let alternatives = &oracle.job.settings.needs.alternatives;
    if let Some(cap) = oracle.slot_cap() {
        free.cpus = free.cpus.min(cap.saturating_sub(oracle.slots_of_user()));
    }
    alternatives.iter().any(|weight| weight.fits_in(free))
}
