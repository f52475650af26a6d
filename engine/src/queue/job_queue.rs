//! One user's jobs with the same needs, in order of priority. A worker suits all of them or none.

use std::{collections::BTreeSet, sync::Arc};

use crate::{job::JobSettings, keys::JobKey};

/// The number of priority levels. They count from 1, and the highest is called critical.
pub(super) const LEVELS: usize = 6;
const CRITICAL: u8 = LEVELS as u8;

/// Which of a queue's sets a job belongs in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Membership {
    /// It may get chunks, and has items to lease.
    pub is_ready: bool,
    /// It may get chunks, and has one that another worker may repeat.
    pub has_overdue_chunk: bool,
    /// It waits for its `min_workers`.
    pub lacks_workers: bool,
}

pub(crate) struct JobQueue {
    /// For each level, lowest first, the ready jobs by their turn.
    ready: [BTreeSet<(u64, JobKey)>; LEVELS],
    with_overdue_chunk: BTreeSet<JobKey>,
    /// By their `min_workers`.
    lacking_workers: BTreeSet<(u32, JobKey)>,
    /// How many jobs belong to this queue, in its sets or not.
    pub(super) jobs: u64,
    /// The settings of the job that came last, which the next one shares if its own are equal.
    pub(super) latest_settings: Arc<JobSettings>,
}

impl JobQueue {
    pub(super) fn new(settings: Arc<JobSettings>) -> Self {
        Self {
            ready: Default::default(),
            with_overdue_chunk: BTreeSet::new(),
            lacking_workers: BTreeSet::new(),
            jobs: 0,
            latest_settings: settings,
        }
    }

    /// For each level, lowest first, its ready jobs in the order of their turns.
    pub fn ready_by_level(&self) -> impl Iterator<Item = impl Iterator<Item = JobKey>> {
        let levels = self.ready.iter();
        levels.map(|level| level.iter().map(|&(_, job)| job))
    }

    pub fn with_overdue_chunk(&self) -> impl Iterator<Item = JobKey> {
        self.with_overdue_chunk.iter().copied()
    }

    /// The jobs that wait for their `min_workers`, those that need most first.
    pub fn lacking_workers(&self) -> impl Iterator<Item = JobKey> {
        self.lacking_workers.iter().rev().map(|&(_, job)| job)
    }

    /// The jobs that wait for their `min_workers`, and for which this many are enough.
    pub fn satisfied_by(&self, workers: u64) -> impl Iterator<Item = JobKey> {
        let most = u32::try_from(workers).unwrap_or(u32::MAX);
        let jobs = self.lacking_workers.range(..=(most, JobKey(u64::MAX)));
        jobs.map(|&(_, job)| job)
    }

    /// How many of its entries could give a slot work.
    pub(super) fn entries(&self) -> usize {
        let ready: usize = self.ready.iter().map(BTreeSet::len).sum();
        ready + self.with_overdue_chunk.len()
    }

    /// Puts a job in the sets that it belongs in, and takes it out of the others. It gives
    /// whether the job has work for a slot that it did not have before.
    pub(super) fn place(
        &mut self,
        job: JobKey,
        settings: &JobSettings,
        turn: u64,
        membership: Membership,
    ) -> bool {
        let level = &mut self.ready[level_index(settings)];
        let is_newly_ready = update(level, ready_entry(job, settings, turn), membership.is_ready);
        let overdue = &mut self.with_overdue_chunk;
        let is_newly_overdue = update(overdue, job, membership.has_overdue_chunk);
        let entry = (settings.min_workers, job);
        update(&mut self.lacking_workers, entry, membership.lacks_workers);
        is_newly_ready || is_newly_overdue
    }

    /// Moves a job from its old turn to a new one, if it is ready.
    pub(super) fn change_turn(&mut self, job: JobKey, settings: &JobSettings, old: u64, new: u64) {
        let level = &mut self.ready[level_index(settings)];
        if level.remove(&ready_entry(job, settings, old)) {
            level.insert(ready_entry(job, settings, new));
        }
    }

    pub(super) fn membership(&self, job: JobKey, settings: &JobSettings, turn: u64) -> Membership {
        let level = &self.ready[level_index(settings)];
        Membership {
            is_ready: level.contains(&ready_entry(job, settings, turn)),
            has_overdue_chunk: self.with_overdue_chunk.contains(&job),
            lacks_workers: self.lacking_workers.contains(&(settings.min_workers, job)),
        }
    }
}

/// A job's level after it has waited this many aging periods. Waiting never makes a job critical.
pub(crate) fn aged_level(settings: &JobSettings, periods: f64) -> u8 {
    let level = settings.priority.level();
    let aged = level.saturating_add(periods as u8).min(CRITICAL - 1);
    aged.max(level)
}

pub(super) fn level_index(settings: &JobSettings) -> usize {
    usize::from(settings.priority.level() - 1)
}

/// Critical jobs take no turns: each runs to its end before the next.
pub(crate) fn turn_among_equals(settings: &JobSettings, turn: u64) -> u64 {
    let is_critical = settings.priority.level() == CRITICAL;
    if is_critical { 0 } else { turn }
}

fn ready_entry(job: JobKey, settings: &JobSettings, turn: u64) -> (u64, JobKey) {
    (turn_among_equals(settings, turn), job)
}

/// Puts an entry in a set or takes it out, and gives whether it is newly in.
fn update<T: Ord>(set: &mut BTreeSet<T>, entry: T, belongs: bool) -> bool {
    if belongs {
        return set.insert(entry);
    }
    set.remove(&entry);
    false
}
