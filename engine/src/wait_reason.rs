//! Why a job is not making progress.

use paceline_protocol::Resources;

use crate::{
    blame::{self, Troubled},
    job::JobSettings,
    jobs::{Job, Phase},
    keys::{JobKey, WorkerKey},
    needs::Profile,
    state::State,
    time::{Micros, seconds},
};

#[derive(Clone, Debug, PartialEq)]
pub enum WaitReason {
    Paused,
    ScheduledFor(Micros),
    /// It has this many parents that have not finished.
    Parents(u32),
    Preparing,
    /// It is open, and has run all the items that it has been given.
    MoreItems,
    StoreFull,
    NoAbleWorker(Missing),
    TooFewWorkers {
        present: u64,
        wanted: u32,
    },
    /// Every able worker is quarantined. This is one of them, and the reason.
    Quarantined(WorkerKey, String),
    /// Its next item has had all its runs, but not on a worker that is known to be good.
    Undecided {
        last_failed_on: WorkerKey,
        /// A worker that could tell whose fault that is.
        waits_for: WorkerKey,
    },
    /// Workers have died on its next items, which are kept for this one, the most reliable.
    ReliableWorker(WorkerKey),
    /// Its user holds all of this many slots, which is their cap.
    SlotCap(u32),
    /// Its user's cap of this many slots is less than one item needs.
    CapTooSmall(u32),
    /// Its `max_starts_per_second` keeps its next item waiting.
    StartLimit(f64),
    /// All its items that are left wait out a retry's delay, the first until this time.
    RetryAt(Micros),
    /// The able workers have other work, or have not asked for any.
    NoFreeSlot,
    /// It holds slots, but has finished no item for this many seconds.
    Stalled(f64),
}

/// The first of a job's needs that leaves no worker.
#[derive(Clone, Debug, PartialEq)]
pub enum Missing {
    AnyWorker,
    TaskType,
    Capability(String),
    Label(String),
    Path(String),
    /// The workers that could run it serve other users.
    User,
    /// No worker is large enough. This is the most of each resource that any of them has.
    Resources(Resources),
}

/// `None` while the job runs well or is ending, and for a job that is not in the engine.
pub(crate) fn wait_reason(state: &State, now: Micros, key: JobKey) -> Option<WaitReason> {
    let job = state.jobs.get(key)?;
    let is_running = state.leases.in_flight(key).running_chunks > 0;
    match job.phase() {
        Phase::Stopping | Phase::Concluding => None,
        _ if job.is_paused() => Some(WaitReason::Paused),
        Phase::Scheduled => Some(WaitReason::ScheduledFor(job.waiting_since())),
        Phase::Deferred => Some(WaitReason::Parents(job.parents_left())),
        Phase::Preparing => Some(WaitReason::Preparing),
        Phase::TooFewWorkers => Some(too_few_workers(state, job.settings())),
        Phase::Active if is_running => stalled(state, now, job),
        Phase::Active if job.has_counted_all_items() => Some(WaitReason::MoreItems),
        Phase::Active if state.is_store_full => Some(WaitReason::StoreFull),
        Phase::Active => Some(without_a_slot(state, now, key, job)),
    }
}

fn too_few_workers(state: &State, settings: &JobSettings) -> WaitReason {
    match missing(state, settings) {
        None | Some(Missing::AnyWorker) => WaitReason::TooFewWorkers {
            present: state
                .fleet
                .able_size(settings.user, &settings.needs)
                .workers,
            wanted: settings.min_workers,
        },
        Some(missing) => WaitReason::NoAbleWorker(missing),
    }
}

fn stalled(state: &State, now: Micros, job: &Job) -> Option<WaitReason> {
    let quiet_seconds = seconds(now - job.progressed_at());
    (quiet_seconds >= state.settings.stall_seconds).then_some(WaitReason::Stalled(quiet_seconds))
}

fn without_a_slot(state: &State, now: Micros, key: JobKey, job: &Job) -> WaitReason {
    let settings = job.settings();
    if state.leases.of_job(key).next().is_some() {
        // It has a reserved chunk, which starts when its worker has a slot free.
        return WaitReason::NoFreeSlot;
    }
    if let Some(missing) = missing(state, settings) {
        return WaitReason::NoAbleWorker(missing);
    }
    if let Some(reason) = all_quarantined(state, now, key, settings) {
        return reason;
    }
    if !job.has_ready_items()
        && let Some(time) = job.delayed_spans().map(|span| span.not_before).min()
    {
        return WaitReason::RetryAt(time);
    }
    if let Some(limit) = settings
        .max_starts_per_second
        .filter(|_| job.is_throttled())
    {
        return WaitReason::StartLimit(limit);
    }
    match state.reached_slot_cap(job) {
        Some(cap) if cap < settings.needs.fewest_cpus() && cap > 0 => WaitReason::CapTooSmall(cap),
        Some(cap) => WaitReason::SlotCap(cap),
        None => kept_for_a_worker(state, now, key, job).unwrap_or(WaitReason::NoFreeSlot),
    }
}

fn kept_for_a_worker(state: &State, now: Micros, key: JobKey, job: &Job) -> Option<WaitReason> {
    let history = &job.ready_spans().next()?.history;
    let item = Troubled::new(state, now, key, history);
    if !item.has_had_all_runs() {
        return blame::most_reliable_worker(item).map(WaitReason::ReliableWorker);
    }
    Some(WaitReason::Undecided {
        last_failed_on: history.failed_on.last()?.worker,
        waits_for: blame::worker_that_can_decide(item)?,
    })
}

fn all_quarantined(
    state: &State,
    now: Micros,
    job: JobKey,
    settings: &JobSettings,
) -> Option<WaitReason> {
    let mut able = state.fleet.able_workers(settings.user, &settings.needs);
    let first = able.next()?;
    let records = &state.track_records;
    let quarantine = records.quarantine(now, job, first)?;
    let are_all = able.all(|worker| records.is_quarantined(now, job, worker));
    are_all.then(|| WaitReason::Quarantined(first, quarantine.reason.clone()))
}

/// Narrows the present workers down by one need after another, until none is left.
fn missing(state: &State, settings: &JobSettings) -> Option<Missing> {
    let needs = &settings.needs;
    let mut profiles: Vec<&Profile> = state.fleet.profiles().collect();
    if profiles.is_empty() {
        return Some(Missing::AnyWorker);
    }
    let mut leaves_none = |keeps: &dyn Fn(&Profile) -> bool| {
        profiles.retain(|profile| keeps(profile));
        profiles.is_empty()
    };
    if leaves_none(&|profile| profile.task_types.contains(&needs.task_type)) {
        return Some(Missing::TaskType);
    }
    for capability in &needs.capabilities {
        if leaves_none(&|profile| profile.has_capability(capability)) {
            return Some(Missing::Capability(capability.clone()));
        }
    }
    for label in &needs.labels {
        if leaves_none(&|profile| profile.labels.contains(label)) {
            return Some(Missing::Label(label.clone()));
        }
    }
    for path in &needs.paths {
        if leaves_none(&|profile| profile.may_read(path)) {
            return Some(Missing::Path(path.clone()));
        }
    }
    if leaves_none(&|profile| profile.serves(settings.user)) {
        return Some(Missing::User);
    }
    let mut able = state.fleet.able_workers(settings.user, needs);
    let has_none = able.next().is_none();
    has_none.then(|| Missing::Resources(state.fleet.most_on_offer(settings.user, needs)))
}
