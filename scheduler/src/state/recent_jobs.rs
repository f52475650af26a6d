//! The jobs that the latest commits changed, for the streams of events.

use std::collections::VecDeque;

use paceline_engine::JobKey;
use rustc_hash::FxHashSet;

/// How many changes are remembered.
const CAPACITY: usize = 8192;

/// A log of changes to jobs, of which only the end is kept. A position is a count of changes.
#[derive(Default)]
pub struct RecentJobs {
    /// The job of each change, oldest first.
    jobs: VecDeque<JobKey>,
    /// How many changes came before the first one in `jobs`.
    forgotten: u64,
}

/// The jobs that have changed since some position.
pub struct ChangedJobs {
    /// Each job once, the latest first.
    pub jobs: Vec<JobKey>,
    /// Whether other jobs have changed too.
    pub has_more: bool,
    /// The position to ask from next time.
    pub position: u64,
}

impl RecentJobs {
    /// The position after the latest change.
    pub fn position(&self) -> u64 {
        self.forgotten + self.jobs.len() as u64
    }

    /// Gives at most `limit` of the jobs that have changed since `position`.
    pub fn since(&self, position: u64, limit: usize) -> ChangedJobs {
        let seen = position.saturating_sub(self.forgotten) as usize;
        let unseen = self.jobs.iter().skip(seen).rev().copied();
        let mut listed = FxHashSet::default();
        let mut distinct = unseen.filter(|&job| listed.insert(job));
        let jobs = distinct.by_ref().take(limit).collect();
        ChangedJobs {
            jobs,
            has_more: position < self.forgotten || distinct.next().is_some(),
            position: self.position(),
        }
    }

    pub(super) fn push(&mut self, job: JobKey) {
        if self.jobs.len() == CAPACITY {
            self.jobs.pop_front();
            self.forgotten += 1;
        }
        self.jobs.push_back(job);
    }
}
