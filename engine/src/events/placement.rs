//! Chooses the work for a slot: first a user, then one of their jobs.

use crate::{
    fleet::UserList,
    keys::{JobKey, UserKey},
    needs::Profile,
    offers::{Refusal, Search, Work, overdue_chunk, pending_items},
    queue::{Bid, JobQueue},
    state::State,
};

/// A chunk of an item that takes longer than this keeps its slot for long.
const LONG_ITEM_SECONDS: f64 = 5.0;
/// Once this many jobs with the same needs have lacked room on a worker, the rest are not tried.
const MOST_JOBS_LACKING_ROOM: u32 = 32;

/// Finds work of any job. An overdue chunk is repeated only when there is nothing else.
pub(super) fn any_work(state: &mut State, search: &mut Search) -> Option<Work> {
    let work = if profile(state, search).serves_everyone() {
        by_fair_share(state, search)
    } else {
        by_turns(state, search, UserList::Assigned)
            .or_else(|| by_turns(state, search, UserList::StealTargets))
    };
    work.or_else(|| any_overdue_chunk(state, search))
}

/// Finds work of one job.
pub(super) fn work_of_job(state: &State, search: &mut Search, key: JobKey) -> Option<Work> {
    // Other waiters may want other jobs.
    search.has_passed_over_work = true;
    let job = state.jobs.get(key)?;
    let settings = job.settings();
    let is_allowed = state.may_start_chunk(key, job)
        && profile(state, search).may_run(settings.user, &settings.needs);
    if !is_allowed {
        return None;
    }
    pending_items(state, search, key).or_else(|| overdue_chunk(state, search, key))
}

/// Serves the user who has had least of the worker's group.
fn by_fair_share(state: &mut State, search: &mut Search) -> Option<Work> {
    let mut bids = Vec::new();
    let mut their_work = Vec::new();
    for user in state.queue.backlogged() {
        if let Some(work) = work_of_user(state, search, user) {
            bids.push(bid(state, search, work));
            their_work.push(work);
        }
    }
    let group = state.fleet.worker(search.worker).group();
    let chosen = state.queue.choose_user(search.now, group, &bids)?;
    Some(their_work[chosen])
}

fn bid(state: &State, search: &Search, work: Work) -> Bid {
    let settings = state.jobs[work.job].settings();
    let hardware = state.fleet.worker(search.worker).hardware();
    let rate = state.speeds.rate(work.job, work.place(search.worker));
    let may_be_long = match rate {
        Some(rate) => rate.recip().max(settings.target_seconds.into()) > LONG_ITEM_SECONDS,
        None => settings.shape.user_code,
    };
    Bid {
        user: settings.user,
        charge: hardware.charge(work.fit.weight),
        may_be_long,
    }
}

/// Goes round one of the lists of users in the worker's profile.
fn by_turns(state: &mut State, search: &mut Search, list: UserList) -> Option<Work> {
    let profile = profile(state, search);
    let users = match list {
        UserList::Assigned => &profile.assigned_users,
        UserList::StealTargets => &profile.steal_targets,
    };
    let first = state.fleet.worker(search.worker).next_user(list);
    for step in 0..users.len() {
        let index = (first + step) % users.len();
        if let Some(work) = work_of_user(state, search, users[index]) {
            state
                .fleet
                .worker_mut(search.worker)
                .set_next_user(list, index + 1);
            return Some(work);
        }
    }
    None
}

/// The pending items of the user's most urgent job that has some for this worker.
///
/// Within a level, jobs stand in the order in which they began to wait. So only the first of each
/// level can have aged past the others.
fn work_of_user(state: &State, search: &mut Search, user: UserKey) -> Option<Work> {
    let mut candidates = Vec::new();
    for queue in suitable_queues(state, search, user) {
        for level in queue.ready_by_level() {
            candidates.extend(first_with_items(state, search, level));
        }
    }
    let rank = |work: &Work| state.rank(search.now, work.job);
    candidates.into_iter().min_by_key(rank)
}

/// The work of the first of these jobs, which have the same needs, that has any for the worker.
fn first_with_items(
    state: &State,
    search: &mut Search,
    jobs: impl Iterator<Item = JobKey>,
) -> Option<Work> {
    let mut lacking_room = 0;
    for job in jobs {
        search.refusal = None;
        if let Some(work) = pending_items(state, search, job) {
            return Some(work);
        }
        let lacks_room = matches!(
            search.refusal,
            Some(Refusal::NoRoom(_) | Refusal::Earmarked(_) | Refusal::CapKeptFor(_))
        );
        lacking_room += u32::from(lacks_room);
        // A job that has not started has learnt no need, so the others lack room too.
        if (lacks_room && !state.jobs[job].has_started()) || lacking_room == MOST_JOBS_LACKING_ROOM
        {
            return None;
        }
    }
    None
}

/// The user's queues whose jobs the worker may run, and that both could have room for.
fn suitable_queues<'a>(state: &'a State, search: &mut Search, user: UserKey) -> Vec<&'a JobQueue> {
    let profile = profile(state, search);
    let slots_allowed = state.queue.slots_allowed(user);
    let hardware = state.fleet.worker(search.worker).hardware();
    let mut queues = Vec::new();
    for (needs, queue) in state.queue.queues_of(user) {
        if needs.fewest_cpus() > slots_allowed || !profile.meets(needs) {
            continue;
        }
        if hardware.could_hold_any(&needs.alternatives) {
            queues.push(queue);
        } else {
            search.has_passed_over_work = true;
        }
    }
    queues
}

fn any_overdue_chunk(state: &State, search: &mut Search) -> Option<Work> {
    let profile = profile(state, search);
    for user in state
        .queue
        .backlogged()
        .filter(|&user| profile.serves(user))
    {
        for queue in suitable_queues(state, search, user) {
            let mut jobs = queue.with_overdue_chunk();
            if let Some(work) = jobs.find_map(|job| overdue_chunk(state, search, job)) {
                return Some(work);
            }
        }
    }
    None
}

fn profile<'a>(state: &'a State, search: &Search) -> &'a Profile {
    state.fleet.group_of(search.worker).profile()
}
