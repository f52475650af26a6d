//! Keeps narrow items from starving a wide one. A worker sets capacity aside for it as that frees up.

use paceline_protocol::{Gpus, Resources};

use super::search::{KeptCapacity, Search};
use crate::{
    earmarks::Earmark,
    fleet::Worker,
    keys::{JobKey, Place, WorkerKey},
    lease::Lease,
    state::State,
    time::{Micros, seconds},
};

/// Slots are left idle for a wide item only if it can start within this time. While it must wait
/// longer, they run chunks that are known to be short.
const SOON_SECONDS: f64 = 5.0;
const SHORT_CHUNK_SECONDS: f64 = 2.5;
/// How long a wide job that has run waits before its user's `max_slots` are kept for it again.
const TURN_SECONDS: f64 = 1.0;
/// How often a slot that is kept idle for a wide item checks that this still holds.
pub(crate) const CHECK_SECONDS: f64 = 1.0;

/// Whether the worker should keep capacity for a chunk that does not fit now.
pub(super) fn may_earmark(
    state: &State,
    search: &Search,
    key: JobKey,
    weight: Resources,
    is_larger_than_usual: bool,
) -> bool {
    if !search.may_earmark {
        return false;
    }
    // A job's own chunks make room for its next one as they end, unless that one is larger.
    if !is_larger_than_usual && !is_kept_out_by_others(state, search.worker, key, weight) {
        return false;
    }
    if state.earmarks.get(search.worker).is_some() {
        // It has this earmark already.
        return true;
    }
    let job = &state.jobs[key];
    // A job that has just lost its turn here waits for the next. Otherwise the winner would get
    // one chunk for each of the wide job's, and the rest of the worker would stand idle.
    let is_being_filled = state.fleet.worker(search.worker).leased_at() == Some(search.now);
    if is_being_filled && job.has_started() {
        return false;
    }
    if state.earmarks.count(key) < state.most_earmarks(key, job) {
        return true;
    }
    let could_replace = matches!(state.earmarks.worst(key), Some((false, _)));
    could_replace && is_soon(state, search.now, search.worker, weight)
}

/// Whether the chunks that keep this weight from fitting should end within seconds.
pub(crate) fn is_soon(state: &State, now: Micros, worker: WorkerKey, weight: Resources) -> bool {
    let last = chunks_in_the_way(state, now, worker, weight).pop();
    last.is_none_or(|lease| seconds_to_go(now, lease) <= SOON_SECONDS)
}

/// The chunks that must end before this weight fits, in the order in which they should.
pub(crate) fn chunks_in_the_way(
    state: &State,
    now: Micros,
    worker: WorkerKey,
    weight: Resources,
) -> Vec<&Lease> {
    let worker = state.fleet.worker(worker);
    let leases = worker.chunks().filter_map(|chunk| state.leases.get(chunk));
    let mut leases: Vec<_> = leases.collect();
    leases.sort_by(|a, b| seconds_to_go(now, a).total_cmp(&seconds_to_go(now, b)));
    let mut held = worker.held();
    leases.retain(|lease| {
        let free = worker.usable().without(held);
        let helps = needs_empty_worker(worker, weight)
            || (free.cpus < weight.cpus)
            || (free.memory < weight.memory && lease.weight.memory > 0)
            || (free.gpus < weight.gpus && lease.weight.gpus > Gpus::NONE);
        if helps {
            held -= lease.weight;
        }
        helps
    });
    leases
}

/// What the worker keeps from other jobs, if it has an earmark.
pub(crate) fn kept_capacity_now(state: &State, worker: WorkerKey) -> Option<KeptCapacity> {
    Some(kept_capacity(state, worker, state.earmarks.get(worker)?))
}

/// What to keep from other jobs. Cores are not kept while the item still lacks memory or GPUs.
pub(crate) fn kept_capacity(state: &State, key: WorkerKey, earmark: Earmark) -> KeptCapacity {
    let worker = state.fleet.worker(key);
    let mut resources = earmark.weight;
    if needs_empty_worker(worker, earmark.weight) {
        resources = worker.hardware().total();
    } else if worker.hardware().free_devices(resources.gpus).is_none() {
        resources = Resources {
            gpus: worker.hardware().total().gpus,
            ..Resources::NONE
        };
    } else if resources.memory > worker.free().memory {
        resources.cpus = 0;
    }
    let mut leases = worker.chunks().filter_map(|chunk| state.leases.get(chunk));
    let is_trial = |lease: &Lease| lease.since >= earmark.since && lease.expected_seconds.is_none();
    KeptCapacity {
        job: earmark.job,
        allows_a_trial: !earmark.is_soon && !leases.any(is_trial),
        resources,
        allows_short_chunks: !earmark.is_soon,
    }
}

/// Whether a chunk of this job may use what is set aside.
pub(super) fn may_pass(state: &State, kept: KeptCapacity, key: JobKey, place: Place) -> bool {
    let own = state.jobs[key].settings();
    let wide = state.jobs[kept.job].settings();
    if own.user == wide.user && own.priority.level() > wide.priority.level() {
        return true;
    }
    let is_short =
        |item_seconds: f64| item_seconds.max(own.target_seconds.into()) <= SHORT_CHUNK_SECONDS;
    match state.speeds.rate(key, place) {
        Some(rate) => kept.allows_short_chunks && is_short(rate.recip()),
        None => kept.allows_a_trial,
    }
}

/// A more urgent job of the same user, whose wide item this chunk would keep out of their `max_slots`.
pub(super) fn cap_is_kept_for(
    state: &State,
    now: Micros,
    key: JobKey,
    cpus: u32,
) -> Option<JobKey> {
    let user = state.jobs[key].settings().user;
    let cap = state.queue.max_slots(user)?;
    let slots_left = state.queue.slots_allowed(user) - cpus;
    let is_kept_out = |&other: &JobKey| {
        let job = &state.jobs[other];
        let needs = &job.settings().needs;
        // Just after a wide item, the narrow job has its turn to fill the slots.
        let waited = seconds(now - job.waiting_since().max(job.progressed_at()));
        let own_slots: u32 = state.leases.of_job(other).map(|it| it.weight.cpus).sum();
        let is_open = |worker| !state.track_records.get(other, worker).has_declined;
        (!job.has_started() || waited >= TURN_SECONDS)
            && own_slots + needs.fewest_cpus() <= cap
            && state.rank(now, other) < state.rank(now, key)
            && state.fleet.able_workers(user, needs).any(is_open)
    };
    let queues = state.queue.queues_of(user);
    let wider = queues.filter(|(needs, _)| needs.fewest_cpus() > cpus.max(slots_left));
    let levels = wider.flat_map(|(_, queue)| queue.ready_by_level());
    levels
        .filter_map(|mut level| level.next())
        .find(is_kept_out)
}

/// Whether the weight is more than a worker may use while anything runs there.
fn needs_empty_worker(worker: &Worker, weight: Resources) -> bool {
    weight.memory > worker.usable().memory
}

fn is_kept_out_by_others(state: &State, worker: WorkerKey, job: JobKey, weight: Resources) -> bool {
    let worker = state.fleet.worker(worker);
    let mut own = Resources::NONE;
    for lease in worker.chunks_of(job).filter_map(|it| state.leases.get(it)) {
        own += lease.weight;
    }
    own != worker.held() && (own == Resources::NONE || weight.fits_in(worker.usable().without(own)))
}

/// A chunk that has run past its expected time is taken to go on for as long again.
fn seconds_to_go(now: Micros, lease: &Lease) -> f64 {
    let expected = lease.expected_seconds.unwrap_or(0.0);
    (expected - seconds(now - lease.since)).abs()
}
