//! All users' queues, and their shares of each group of workers.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use paceline_protocol::Status;
use rustc_hash::FxHashMap;

use super::{
    job_queue::{JobQueue, Membership, level_index},
    shares::{Bid, Charge, Contender, Held, Shares},
    user::{User, UserLimits, UserView},
};
use crate::{
    job::JobSettings,
    keys::{GroupKey, JobKey, UserKey},
    lease::Lease,
    needs::Needs,
    time::Micros,
};

/// A job as [`FairQueue::check_invariants`] needs to see it.
pub(crate) struct QueuedJob<'a> {
    pub key: JobKey,
    pub settings: &'a JobSettings,
    pub status: Status,
    pub turn: u64,
    pub membership: Membership,
    pub leases: Vec<(Charge, &'a Lease)>,
}

#[derive(Default)]
pub(crate) struct FairQueue {
    users: BTreeMap<UserKey, User>,
    /// The users who have work for some slot.
    backlogged: BTreeSet<UserKey>,
    shares: FxHashMap<GroupKey, Shares>,
    /// The last turn given to a job.
    last_turn: u64,
}

impl FairQueue {
    pub fn users(&self) -> impl Iterator<Item = UserKey> {
        self.users.keys().copied()
    }

    /// The users who have work for some slot.
    pub fn backlogged(&self) -> impl Iterator<Item = UserKey> {
        self.backlogged.iter().copied()
    }

    pub fn queues_of(&self, user: UserKey) -> impl Iterator<Item = (&Needs, &JobQueue)> {
        let queues = self.users.get(&user).into_iter().flat_map(|it| &it.queues);
        queues.map(|(needs, queue)| (needs.as_ref(), queue))
    }

    pub fn view(&self, user: UserKey) -> UserView {
        self.users.get(&user).map(User::view).unwrap_or_default()
    }

    /// The slots that the user may still hold under their `max_slots`.
    pub fn slots_allowed(&self, user: UserKey) -> u32 {
        self.users.get(&user).map_or(0, User::slots_allowed)
    }

    /// About how many jobs have work for some slot.
    pub fn entries(&self) -> usize {
        self.backlogged()
            .map(|user| self.users[&user].entries)
            .sum()
    }

    pub fn max_slots(&self, user: UserKey) -> Option<u32> {
        self.users.get(&user)?.limits.max_slots
    }

    /// Whether a job of this user has the whole queue to itself, or nearly. One job can have two
    /// entries: for its ready items, and for an overdue chunk.
    pub fn is_uncontested(&self, user: UserKey) -> bool {
        self.backlogged.len() == 1 && self.users[&user].entries <= 2
    }

    pub fn set_limits(&mut self, user: UserKey, limits: UserLimits) {
        self.users.entry(user).or_default().limits = limits;
    }

    /// Counts a job in, and gives settings equal to its own, shared with other jobs if possible.
    pub fn add_job(&mut self, settings: JobSettings, status: Status) -> Arc<JobSettings> {
        let user = self.users.entry(settings.user).or_default();
        user.add_job(settings, status)
    }

    /// Counts out a job that is in no set.
    pub fn remove_job(&mut self, settings: &JobSettings, status: Status) {
        self.user_mut(settings.user).remove_job(settings, status);
    }

    pub fn change_status(&mut self, user: UserKey, old: Status, new: Status) {
        let counts = &mut self.user_mut(user).by_status;
        counts[old as usize] -= 1;
        counts[new as usize] += 1;
    }

    /// Puts a job in the sets that it belongs in. It gives whether the job has new work for a slot.
    pub fn place(
        &mut self,
        job: JobKey,
        settings: &JobSettings,
        turn: u64,
        membership: Membership,
    ) -> bool {
        let user = self.user_mut(settings.user);
        let queue = user.queue_mut(settings);
        let entries_before = queue.entries();
        let has_new_work = queue.place(job, settings, turn, membership);
        let entries_after = queue.entries();
        user.entries = user.entries + entries_after - entries_before;
        if user.entries > 0 {
            self.backlogged.insert(settings.user);
        } else {
            self.backlogged.remove(&settings.user);
        }
        has_new_work
    }

    /// Sends a job behind the others of its priority, and gives its new turn.
    pub fn send_to_back(&mut self, job: JobKey, settings: &JobSettings, old_turn: u64) -> u64 {
        self.last_turn += 1;
        let turn = self.last_turn;
        let queue = self.user_mut(settings.user).queue_mut(settings);
        queue.change_turn(job, settings, old_turn, turn);
        turn
    }

    /// Of these users, who all have work for a slot of this group, the index of the one to serve.
    pub fn choose_user(&mut self, now: Micros, group: GroupKey, bids: &[Bid]) -> Option<usize> {
        let contender = |&bid: &Bid| Contender {
            bid,
            weight: self.users[&bid.user].limits.weight,
        };
        let contenders: Vec<_> = bids.iter().map(contender).collect();
        let shares = self.shares.entry(group).or_default();
        shares.choose(now, &contenders)
    }

    /// Charges the user for a lease, from now on.
    pub fn add_lease(&mut self, now: Micros, key: UserKey, lease: &Lease, charge: Charge) {
        let user = self.user_mut(key);
        user.usage.add(lease);
        let weight = user.limits.weight;
        let shares = self.shares.entry(charge.group).or_default();
        shares.held_from(now, key, weight).add(lease, charge);
    }

    pub fn remove_lease(&mut self, now: Micros, key: UserKey, lease: &Lease, charge: Charge) {
        let user = self.user_mut(key);
        user.usage.remove(lease);
        let weight = user.limits.weight;
        let shares = self.shares.get_mut(&charge.group);
        let shares = shares.expect("a group with a lease");
        shares.held_from(now, key, weight).remove(lease, charge);
    }

    /// Adds to the slot time that is reported for the user.
    pub fn add_slot_seconds(&mut self, user: UserKey, slot_seconds: f64) {
        self.user_mut(user).slot_seconds += slot_seconds;
    }

    /// Notes how long one of the user's jobs waited for its first chunk.
    pub fn note_first_wait(&mut self, user: UserKey, seconds: f64) {
        let mean = &mut self.user_mut(user).mean_wait_seconds;
        *mean = Some(mean.map_or(seconds, |mean| 0.9 * mean + 0.1 * seconds));
    }

    pub fn remove_group(&mut self, group: GroupKey) {
        self.shares.remove(&group);
    }

    /// Panics unless every set and count is what these jobs, which are all that exist, make it.
    pub fn check_invariants(&self, jobs: &[QueuedJob<'_>]) {
        for (&key, user) in &self.users {
            let own: Vec<_> = jobs.iter().filter(|it| it.settings.user == key).collect();
            check_user(user, &own);
            assert_eq!(self.backlogged.contains(&key), user.entries > 0);
            for (group, shares) in &self.shares {
                let leases = own.iter().flat_map(|job| &job.leases);
                let mut held = Held::default();
                for (charge, lease) in leases.filter(|(charge, _)| charge.group == *group) {
                    held.add(lease, *charge);
                }
                assert_eq!(shares.held(key), held);
            }
        }
    }

    fn user_mut(&mut self, user: UserKey) -> &mut User {
        self.users.get_mut(&user).expect("a user who has a job")
    }
}

fn check_user(user: &User, jobs: &[&QueuedJob<'_>]) {
    let mut recounted = User::default();
    for job in jobs {
        let queue = &user.queues[&job.settings.needs];
        let membership = queue.membership(job.key, job.settings, job.turn);
        assert_eq!(membership, job.membership, "{:?}", job.key);
        recounted.entries += usize::from(membership.is_ready);
        recounted.entries += usize::from(membership.has_overdue_chunk);
        recounted.by_status[job.status as usize] += 1;
        recounted.by_level[level_index(job.settings)] += 1;
        for (_, lease) in &job.leases {
            recounted.usage.add(lease);
        }
    }
    assert_eq!(user.entries, recounted.entries);
    assert_eq!(user.by_status, recounted.by_status);
    assert_eq!(user.by_level, recounted.by_level);
    assert_eq!(user.usage, recounted.usage);

    let queues = || user.queues.values();
    assert_eq!(queues().map(JobQueue::entries).sum::<usize>(), user.entries);
    assert_eq!(queues().map(|it| it.jobs).sum::<u64>(), jobs.len() as u64);
}
