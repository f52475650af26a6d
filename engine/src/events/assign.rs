//! Leases chunks: to a worker that asks, and to requests that wait.

use paceline_protocol::{Resources, SizeRule};
use paceline_workload::Kind;

use super::{
    chunk_size::{Slot, chunk_size},
    earmarking, holding, lifecycle, memory, placement, recall, workers,
};
use crate::{
    effect::Effect,
    fleet::{UserList, Waiter, Wanted},
    jobs::Job,
    keys::{ChunkKey, GroupKey, JobKey, WaiterKey, WorkerKey},
    lease::{Lease, LeaseState},
    offers::{self, Search, Source, Work},
    state::State,
    time::{Micros, micros, seconds},
    timers::Timer,
};

/// A reserved chunk is late once it has waited this much longer than its worker expected.
const LATE_START_SECONDS: f64 = 1.0;
/// A reserved task is late once it has waited this long, and for this many round trips.
const LATE_TASK_SECONDS: f64 = 0.1;
const LATE_TASK_ROUND_TRIPS: f64 = 4.0;

/// Leases one chunk, of the job `only` if that is given, to a worker that has a slot free.
pub(crate) fn assign(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    only: Option<JobKey>,
) -> Option<Lease> {
    if !workers::hear_from(state, now, worker) {
        return None;
    }
    let room = state.fleet.worker(worker).room_of_one_slot();
    let mut search = Search::new(now, worker, room);
    let work = find_work(state, &mut search, only)?;
    Some(lease(state, now, work, Slot::free(worker, 1), None))
}

/// Leases chunks until they fill the worker's capacity. Then it reserves one for each slot that
/// will be free in one of these numbers of seconds, and tasks if the worker gets through those quickly.
pub(crate) fn fill(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    free_in_seconds: &[f64],
) -> Vec<Lease> {
    if !workers::hear_from(state, now, worker) || !state.fleet.is_present(worker) {
        return Vec::new();
    }
    // The worker's waiting request leaves the line, so that its idle slots are not counted twice.
    let waiters = state.fleet.capacity_waiters(worker);
    for &waiter in &waiters {
        state.fleet.leave_line(worker, waiter);
    }
    memory::reweigh(state, now, worker);
    let mut leases = Vec::new();
    while let Some(lease) = lease_to_free_capacity(state, now, worker) {
        leases.push(lease);
    }
    let idle_slots = state.fleet.worker(worker).free_capacity().cpus;
    let newly_idle_slots = state.fleet.worker_mut(worker).note_idle_slots(idle_slots);
    let tasks = state.fleet.worker_mut(worker).take_task_allowance();
    if idle_slots > 0 {
        recall::take_back_reserved(state, now, worker, idle_slots);
        recall::recall_running(state, now, worker, newly_idle_slots);
    } else {
        for &starts_in_seconds in free_in_seconds {
            let Some(lease) = reserve(state, now, worker, starts_in_seconds) else {
                break;
            };
            leases.push(lease);
        }
        leases.extend((0..tasks).map_while(|_| reserve_task(state, now, worker)));
    }
    for waiter in waiters {
        state.fleet.join_line(worker, waiter);
    }
    leases
}

/// Lets a request that has just got nothing wait for work. A draining worker's request waits too,
/// since the worker may be resumed.
pub(crate) fn wait(state: &mut State, now: Micros, worker: WorkerKey, wanted: Wanted) -> WaiterKey {
    // A dispatcher's idle slots have asked for work back in `fill`.
    if wanted != Wanted::Capacity && state.fleet.is_present(worker) {
        recall::take_back_reserved(state, now, worker, 1);
        recall::recall_running(state, now, worker, 1);
    }
    state.fleet.wait(worker, wanted)
}

/// Gives work to the requests that wait for it, if there may be any.
pub(crate) fn serve_waiters(state: &mut State, now: Micros) {
    while state.may_have_new_work {
        state.may_have_new_work = false;
        let mut round = Round::default();
        for group in state.fleet.waiting_groups() {
            serve_group(state, now, group, &mut round);
        }
        // The idle worker for which items were left may have taken other work instead.
        state.may_have_new_work |= round.has_left_items_to_others && round.has_leased;
    }
}

/// What has happened in one pass over all the requests that wait.
#[derive(Default)]
struct Round {
    has_leased: bool,
    has_left_items_to_others: bool,
}

/// Goes down the group's line. A waiter with room for more goes to the back after each chunk, so
/// work spreads over the workers.
fn serve_group(state: &mut State, now: Micros, group: GroupKey, round: &mut Round) {
    let mut from = 0;
    while let Some((turn, waiter)) = state.fleet.group(group).waiter_from(from) {
        from = turn + 1;
        let mut search = Search::new(now, waiter.worker, room_of(state, waiter));
        search.may_earmark = waiter.wanted == Wanted::Capacity;
        let only = match waiter.wanted {
            Wanted::ChunkOf(job) => Some(job),
            Wanted::AnyChunk | Wanted::Capacity => None,
        };
        let work = find_work(state, &mut search, only);
        round.has_leased |= work.is_some();
        round.has_left_items_to_others |= search.has_left_items_to_others;
        match work {
            Some(work) => lease_to_waiter(state, now, work, waiter),
            None if search.has_passed_over_work => {}
            // The rest of the group would find nothing either.
            None => return,
        }
    }
}

fn room_of(state: &State, waiter: Waiter) -> Resources {
    let worker = state.fleet.worker(waiter.worker);
    match waiter.wanted {
        Wanted::AnyChunk | Wanted::ChunkOf(_) => worker.room_of_one_slot(),
        Wanted::Capacity => worker.free_capacity(),
    }
}

fn lease_to_waiter(state: &mut State, now: Micros, work: Work, waiter: Waiter) {
    let slot = Slot::free(waiter.worker, room_of(state, waiter).cpus);
    state.fleet.leave_line(waiter.worker, waiter.key);
    lease(state, now, work, slot, Some(waiter.key));
    if waiter.wanted == Wanted::Capacity {
        let worker = state.fleet.worker_mut(waiter.worker);
        worker.note_idle_slots(worker.free_capacity().cpus);
        state.fleet.join_line(waiter.worker, waiter.key);
    } else {
        state.fleet.stop_waiting(waiter.worker, waiter.key);
    }
}

fn lease_to_free_capacity(state: &mut State, now: Micros, worker: WorkerKey) -> Option<Lease> {
    let room = state.fleet.worker(worker).free_capacity();
    if room.cpus == 0 {
        return None;
    }
    let mut search = Search::new(now, worker, room);
    search.may_earmark = true;
    let work = find_work(state, &mut search, None)?;
    Some(lease(state, now, work, Slot::free(worker, room.cpus), None))
}

/// Reserves a chunk for a slot that will be free soon.
fn reserve(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    starts_in_seconds: f64,
) -> Option<Lease> {
    // A chunk that is reserved is sized without the result of the one before it. That is too high
    // a price where it would hide little.
    if !state.fleet.worker(worker).hides_round_trips() {
        return None;
    }
    if !Resources::ONE_SLOT.fits_in(state.fleet.worker(worker).room_to_reserve()) {
        return None;
    }
    let work = work_to_reserve(state, now, worker, starts_in_seconds)?;
    let runs_as_a_whole = state.jobs[work.job].settings().shape.kind == Kind::Whole;
    let slot = Slot::busy(worker, starts_in_seconds);
    let lease = lease(state, now, work, slot, None);
    // If the chunk before it runs far too long, its size is wrong too, and it cannot be cut once it runs.
    if runs_as_a_whole {
        let late = now + micros(starts_in_seconds + LATE_START_SECONDS);
        state.timers.set(late, Timer::LateStart(lease.chunk));
    }
    Some(lease)
}

/// Whether the job is one item of a user's own code, which no sizing can make worth a round trip.
pub(super) fn is_task(job: &Job) -> bool {
    let progress = job.progress();
    job.settings().shape.user_code && progress.total == Some(1) && !progress.is_open
}

/// Reserves the work whose turn it is, if that is a task. Nothing says that this one is quick too, so
/// it is asked back unless it starts soon.
fn reserve_task(state: &mut State, now: Micros, key: WorkerKey) -> Option<Lease> {
    let worker = state.fleet.worker(key);
    let round_trip = worker.round_trip_seconds();
    let turns = [UserList::Assigned, UserList::StealTargets].map(|it| (it, worker.next_user(it)));
    let work = work_to_reserve(state, now, key, round_trip);
    let Some(work) = work.filter(|work| is_task(&state.jobs[work.job])) else {
        // The user whose turn it was must still have it when a slot comes free.
        for (list, index) in turns {
            state.fleet.worker_mut(key).set_next_user(list, index);
        }
        return None;
    };
    let lease = lease(state, now, work, Slot::busy(key, round_trip), None);
    let late = now + micros(LATE_TASK_SECONDS + LATE_TASK_ROUND_TRIPS * round_trip);
    state.timers.set(late, Timer::LateStart(lease.chunk));
    Some(lease)
}

/// Items that have had trouble are not reserved, since their attempts must be counted; the slot
/// gets them when it is free.
fn work_to_reserve(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    starts_in_seconds: f64,
) -> Option<Work> {
    // A slot that is kept for a wide item must come free.
    if state.earmarks.get(worker).is_some_and(|it| it.is_soon) {
        return None;
    }
    let mut search = Search::new(now, worker, Resources::ONE_SLOT);
    search.free_in_seconds = Some(starts_in_seconds);
    search.may_earmark = true;
    let work = find_work(state, &mut search, None)?;
    // A chunk that starts at some later time would upset the spacing of starts.
    let settings = state.jobs[work.job].settings();
    if search.kept_capacity.is_some() || settings.max_starts_per_second.is_some() {
        return None;
    }
    let is_untroubled = matches!(
        work.source,
        Source::Frontier | Source::Returned { is_clean: true, .. }
    );
    is_untroubled.then_some(work)
}

fn find_work(state: &mut State, search: &mut Search, only: Option<JobKey>) -> Option<Work> {
    if state.is_store_full {
        return None;
    }
    let worker = state.fleet.worker(search.worker);
    if !worker.is_present() || worker.is_at_lease_limit() {
        search.has_passed_over_work = true;
        return None;
    }
    if !search.may_earmark {
        search.kept_capacity = offers::kept_capacity_now(state, search.worker);
    }
    let work = match only {
        Some(job) => placement::work_of_job(state, search, job),
        None if search.may_earmark => earmarking::work_that_fits(state, search),
        None => placement::any_work(state, search),
    };
    if let Some(seconds) = search.repeat_in_seconds.filter(|_| work.is_none()) {
        state.timers.reconsider_by(search.now + micros(seconds));
    }
    work
}

/// Cuts a chunk from the work, and leases it to the slot.
fn lease(
    state: &mut State,
    now: Micros,
    work: Work,
    slot: Slot,
    waiter: Option<WaiterKey>,
) -> Lease {
    let size = chunk_size(state, now, work, slot);
    let job = &mut state.jobs[work.job];
    if !job.has_started() {
        let waited_seconds = seconds(now - job.waiting_since());
        state
            .queue
            .note_first_wait(job.settings().user, waited_seconds);
    }
    let number = job.next_chunk_number(now);
    if let Some(limit) = job.settings().max_starts_per_second
        && let Some(due) = job.observed_mut().throttle.note_start(now, limit)
    {
        state.timers.set(due, Timer::NextStart(work.job));
    }
    let mut repeats = None;
    let span = match work.source {
        Source::Frontier => job.take_fresh(size.items),
        Source::Returned { start, .. } => {
            job.take_returned(work.job, start, size.items, &mut state.effects)
        }
        Source::Overdue(original) => {
            assert_eq!(size.rule, SizeRule::Repeat);
            repeats = Some(original.number);
            state
                .leases
                .get(original)
                .expect("an overdue lease")
                .span
                .clone()
        }
    };
    let lease_state = match slot.free_in_seconds {
        Some(_) => LeaseState::Reserved,
        None => LeaseState::Running {
            slot: state.fleet.worker(slot.worker).lowest_free_slot(),
        },
    };
    let lease = Lease {
        chunk: ChunkKey {
            job: work.job,
            number,
            term: state.settings.term,
        },
        worker: slot.worker,
        state: lease_state,
        since: now,
        alternative: work.fit.alternative,
        weight: work.fit.weight,
        devices: work.fit.devices.expect("work that fits now"),
        span,
        is_narrowed: false,
        time_limit_seconds: size.time_limit_seconds,
        expected_seconds: size.expected_seconds,
        size_rule: Some(size.rule),
        repeats,
    };
    workers::hear_from(state, now, slot.worker);
    state.fleet.worker_mut(slot.worker).note_lease(now);
    holding::begin(state, now, lease.clone());
    state.effects.push(Effect::Progressed(work.job));
    state.effects.push(Effect::Leased(lease.clone(), waiter));
    // A reserved task that comes back has not had its turn.
    if !(lease.is_reserved() && is_task(&state.jobs[work.job])) {
        lifecycle::send_to_back(state, now, work.job);
    }
    lifecycle::requeue(state, work.job);
    lease
}
