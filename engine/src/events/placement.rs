//! Chooses the items for a slot: first a user, then one of their jobs, then that job's lowest
//! items that suit the worker.

use std::cmp::Reverse;

use paceline_protocol::Resources;

use crate::{
    blame::{self, Troubled},
    fleet::UserList,
    keys::{ChunkKey, JobKey, UserKey, WorkerKey},
    needs::Profile,
    queue::{JobQueue, aged_level, turn_among_equals},
    sizing::{fewest_items_worth_a_request, suspect_limit},
    state::State,
    time::{Micros, seconds},
};

/// How many returned spans a worker looks through before it takes fresh items.
const SPANS_TO_TRY: usize = 64;

/// Where a chunk's items come from.
#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    Frontier,
    Returned {
        start: u64,
        items: u64,
        /// The most items that one chunk may have, if they are suspect.
        suspect_limit: Option<u64>,
        is_clean: bool,
    },
    /// They are the items of this overdue chunk.
    Overdue(ChunkKey),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Work {
    pub job: JobKey,
    pub source: Source,
}

/// One search for work for one worker.
pub(super) struct Search {
    pub now: Micros,
    pub worker: WorkerKey,
    /// The heaviest chunk that the worker can take.
    room: Resources,
    /// Whether there was work that another worker of the same group might take.
    pub has_passed_over_work: bool,
    /// Whether some of that work was items that are meant for another worker.
    pub has_left_items_to_others: bool,
}

impl Search {
    pub fn new(now: Micros, worker: WorkerKey, room: Resources) -> Self {
        Self {
            now,
            worker,
            room,
            has_passed_over_work: false,
            has_left_items_to_others: false,
        }
    }
}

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
    let job = state.jobs.get(key).filter(|job| job.is_runnable())?;
    let settings = job.settings();
    let is_allowed = profile(state, search).may_run(settings.user, &settings.needs)
        && settings.needs.weight.fits_in(search.room)
        && settings
            .needs
            .weight
            .fits_in(state.queue.room(settings.user));
    if !is_allowed {
        return None;
    }
    pending_items(state, search, key).or_else(|| overdue_chunk(state, search, key))
}

/// Serves the user who has had least of the worker's group.
fn by_fair_share(state: &mut State, search: &mut Search) -> Option<Work> {
    let mut users = Vec::new();
    let mut their_work = Vec::new();
    for user in state.queue.backlogged() {
        if let Some(work) = work_of_user(state, search, user) {
            users.push(user);
            their_work.push(work);
        }
    }
    let group = state.fleet.worker(search.worker).group();
    let chosen = state.queue.choose_user(search.now, group, &users)?;
    Some(their_work[chosen])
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
        for mut level in queue.ready_by_level() {
            candidates.extend(level.find_map(|job| pending_items(state, search, job)));
        }
    }
    candidates.into_iter().min_by_key(|work| {
        let job = &state.jobs[work.job];
        let periods = seconds(search.now - job.waiting_since()) / state.settings.aging_seconds;
        (
            Reverse(aged_level(job.settings(), periods)),
            turn_among_equals(job.settings(), job.turn()),
            work.job,
        )
    })
}

/// The user's queues whose jobs the worker may run, and that both have room for.
fn suitable_queues<'a>(state: &'a State, search: &mut Search, user: UserKey) -> Vec<&'a JobQueue> {
    let profile = profile(state, search);
    let user_room = state.queue.room(user);
    let mut queues = Vec::new();
    for (needs, queue) in state.queue.queues_of(user) {
        if !needs.weight.fits_in(user_room) || !profile.meets(needs) {
            continue;
        }
        if needs.weight.fits_in(search.room) {
            queues.push(queue);
        } else {
            search.has_passed_over_work = true;
        }
    }
    queues
}

fn pending_items(state: &State, search: &mut Search, key: JobKey) -> Option<Work> {
    let is_quarantined = state
        .track_records
        .is_quarantined(search.now, key, search.worker);
    let source = if is_quarantined {
        None
    } else {
        best_source(state, search, key)
    };
    search.has_passed_over_work |= source.is_none();
    source.map(|source| Work { job: key, source })
}

/// The job's lowest pending items that are worth the worker's request, or else the most.
fn best_source(state: &State, search: &mut Search, key: JobKey) -> Option<Source> {
    let job = &state.jobs[key];
    let fewest_items = fewest_items(state, search.worker, key);
    let mut longest = None;
    let mut most_items = 0;
    for span in job.ready_spans().take(SPANS_TO_TRY) {
        let items = Troubled::new(state, search.now, key, &span.history);
        if !span.is_clean() && !blame::may_try(items, search.worker) {
            search.has_left_items_to_others = true;
            continue;
        }
        let source = Source::Returned {
            start: span.start,
            items: span.size(),
            suspect_limit: suspect_limit(span),
            is_clean: span.is_clean(),
        };
        // A retry is never put off, since its outcome may end the job.
        if !span.is_clean() || span.size() >= fewest_items {
            return Some(source);
        }
        if span.size() >= most_items {
            longest = Some(source);
            most_items = span.size();
        }
    }
    if job.fresh_items() >= most_items.max(1) {
        return Some(Source::Frontier);
    }
    longest
}

fn fewest_items(state: &State, key: WorkerKey, job: JobKey) -> u64 {
    let Some(speeds) = state.speeds.of_job(job) else {
        return 0;
    };
    let Some(pace) = speeds.pace(key) else {
        return 0;
    };
    let worker = state.fleet.worker(key);
    fewest_items_worth_a_request(
        pace.rate(),
        speeds.mean_rate(),
        worker.round_trip_seconds(),
        worker.hides_round_trips(),
    )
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

/// An overdue chunk of the job that another worker holds.
fn overdue_chunk(state: &State, search: &mut Search, job: JobKey) -> Option<Work> {
    let is_quarantined = state
        .track_records
        .is_quarantined(search.now, job, search.worker);
    let lease = state
        .leases
        .overdue(job)
        .find(|lease| lease.worker != search.worker);
    let Some(lease) = lease.filter(|_| !is_quarantined) else {
        search.has_passed_over_work = true;
        return None;
    };
    let source = Source::Overdue(lease.chunk);
    Some(Work { job, source })
}

fn profile<'a>(state: &'a State, search: &Search) -> &'a Profile {
    state.fleet.group_of(search.worker).profile()
}
