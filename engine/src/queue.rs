//! Each user's jobs, in order of priority.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use paceline_protocol::Status;

use crate::{
    Effect, Engine, JobKey, Micros, Needs, Offer, Rules, UserKey,
    job::{Job, Phase},
    seconds,
};

const CRITICAL: u8 = 6;

/// What the admin has set for a user.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UserRules {
    pub weight: f64,
    pub max_slots: Option<u32>,
}

impl Default for UserRules {
    fn default() -> Self {
        Self {
            weight: 1.0,
            max_slots: None,
        }
    }
}

#[derive(Default)]
pub(crate) struct User {
    pub rules: UserRules,
    pub lanes: BTreeMap<Arc<Needs>, Lane>,
    /// The entries in the `ready` and `overdue` queues of all lanes.
    pub queued: usize,
    pub running: u32,
    pub by_status: [u64; Status::ALL.len()],
    pub by_level: [u64; CRITICAL as usize],
    pub slot_seconds: f64,
    pub mean_wait_seconds: Option<f64>,
}

/// One user's jobs with the same needs. A worker matches or passes a whole lane at once.
#[derive(Default)]
pub(crate) struct Lane {
    /// (level, turn, job) of the jobs that have items to lease.
    pub ready: BTreeSet<(u8, u64, JobKey)>,
    /// The jobs that have an overdue chunk.
    pub overdue: BTreeSet<JobKey>,
    /// (`min_workers`, job) of the jobs that wait for more workers.
    pub held: BTreeSet<(u32, JobKey)>,
    jobs: u64,
}

impl Job {
    fn place(&self, key: JobKey) -> (u8, u64, JobKey) {
        let level = self.rules.priority.level();
        (level, if level == CRITICAL { 0 } else { self.turn }, key)
    }
}

impl User {
    /// Counts a job in, and gives the lane's copy of its needs for it to share.
    pub fn admit(&mut self, rules: &Rules, status: Status) -> Arc<Needs> {
        let entry = self.lanes.entry(rules.needs.clone());
        let needs = entry.key().clone();
        entry.or_default().jobs += 1;
        self.by_status[status as usize] += 1;
        self.by_level[usize::from(rules.priority.level() - 1)] += 1;
        needs
    }

    pub fn dismiss(&mut self, rules: &Rules, status: Status) {
        self.by_status[status as usize] -= 1;
        self.by_level[usize::from(rules.priority.level() - 1)] -= 1;
        if let Some(lane) = self.lanes.get_mut(&rules.needs) {
            lane.jobs -= 1;
            if lane.jobs == 0 {
                self.lanes.remove(&rules.needs);
            }
        }
    }

    pub fn is_capped(&self) -> bool {
        self.rules.max_slots.is_some_and(|cap| self.running >= cap)
    }

    pub fn lanes_for<'a>(&'a self, offer: &'a Offer) -> impl Iterator<Item = &'a Lane> {
        self.lanes
            .iter()
            .filter(|(needs, _)| offer.meets(needs))
            .map(|(_, lane)| lane)
    }
}

impl Engine {
    pub fn set_user(&mut self, user: UserKey, rules: UserRules) {
        self.users.entry(user).or_default().rules = rules;
        self.wake = true;
    }

    /// The user's foremost job that `accepts` takes, with what it said of it.
    ///
    /// Within a level, jobs stand in the order in which they began to wait, so only the first of each level
    /// can have been lifted past the others.
    pub(crate) fn foremost<T>(
        &self,
        now: Micros,
        user: &User,
        offer: &Offer,
        mut accepts: impl FnMut(&Job) -> Option<T>,
    ) -> Option<(JobKey, T)> {
        let mut heads = Vec::new();
        for lane in user.lanes_for(offer) {
            let mut next_level = lane.ready.first().map(|&(level, ..)| level);
            while let Some(level) = next_level {
                let above = (level + 1, 0, JobKey(0));
                let mut equals = lane.ready.range((level, 0, JobKey(0))..above);
                heads.extend(equals.find_map(|&(_, turn, key)| {
                    let job = &self.jobs[&key];
                    Some((
                        (Reverse(self.lifted_level(now, job)), turn, key),
                        accepts(job)?,
                    ))
                }));
                next_level = lane.ready.range(above..).next().map(|&(level, ..)| level);
            }
        }
        heads
            .into_iter()
            .min_by_key(|(rank, _)| *rank)
            .map(|((_, _, key), said)| (key, said))
    }

    fn lifted_level(&self, now: Micros, job: &Job) -> u8 {
        let level = job.rules.priority.level();
        let lift = (seconds(now - job.waiting_since) / self.settings.aging_seconds) as u8;
        level.saturating_add(lift).min(CRITICAL - 1).max(level)
    }

    /// Sends a job that has just got a chunk behind its equals.
    pub(crate) fn send_to_back(&mut self, now: Micros, key: JobKey) {
        let turn = self.next_turn();
        let Some(job) = self.jobs.get_mut(&key) else {
            return;
        };
        let Some(user) = self.users.get_mut(&job.rules.user) else {
            return;
        };
        let Some(lane) = user.lanes.get_mut(&job.rules.needs) else {
            return;
        };
        let was_ready = lane.ready.remove(&job.place(key));
        (job.turn, job.waiting_since) = (turn, now);
        if was_ready {
            lane.ready.insert(job.place(key));
        }
    }

    /// Makes the job's status, and its entries in the queues, agree with its state.
    pub(crate) fn requeue(&mut self, key: JobKey) {
        let Some(job) = self.jobs.get_mut(&key) else {
            return;
        };
        let Some(user) = self.users.get_mut(&job.rules.user) else {
            return;
        };
        let Some(lane) = user.lanes.get_mut(&job.rules.needs) else {
            return;
        };

        let status = job.status();
        if status != job.progress.status {
            user.by_status[job.progress.status as usize] -= 1;
            user.by_status[status as usize] += 1;
            job.progress.status = status;
            self.effects.push(Effect::Progressed(key));
        }

        let overdue = job.run.as_ref().is_some_and(|run| !run.overdue.is_empty());
        user.queued -= lane.ready.len() + lane.overdue.len();
        self.wake |= place(
            &mut lane.ready,
            job.place(key),
            job.is_running() && job.has_ready_items(),
        );
        self.wake |= place(&mut lane.overdue, key, job.is_running() && overdue);
        place(
            &mut lane.held,
            (job.rules.min_workers, key),
            job.phase == Phase::Held,
        );
        user.queued += lane.ready.len() + lane.overdue.len();
        place(&mut self.backlogged, job.rules.user, user.queued > 0);
    }

    /// Starts the jobs whose `min_workers` are now present.
    pub(crate) fn release_held(&mut self, now: Micros) {
        let mut released = Vec::new();
        for (&user, User { lanes, .. }) in &self.users {
            for (needs, lane) in lanes.iter().filter(|(_, lane)| !lane.held.is_empty()) {
                let present = self
                    .fleet
                    .able_workers(user, needs)
                    .try_into()
                    .unwrap_or(u32::MAX);
                released.extend(
                    lane.held
                        .range(..=(present, JobKey(u64::MAX)))
                        .map(|&(_, key)| key),
                );
            }
        }
        released.sort_unstable();
        released.into_iter().for_each(|key| self.advance(now, key));
    }
}

/// Puts an entry in a set or takes it out, and says whether it is newly in.
fn place<T: Ord>(set: &mut BTreeSet<T>, entry: T, belongs: bool) -> bool {
    if belongs {
        return set.insert(entry);
    }
    set.remove(&entry);
    false
}
