//! One user's queues, limits and counts.

use std::{collections::BTreeMap, sync::Arc};

use paceline_protocol::Status;

use super::job_queue::{JobQueue, LEVELS, level_index};
use crate::{job::JobSettings, needs::Needs, usage::Usage};

/// What the admin has set for a user.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UserLimits {
    /// The user's share of the fleet, beside the other users' weights.
    pub weight: f64,
    pub max_slots: Option<u32>,
}

impl Default for UserLimits {
    fn default() -> Self {
        Self {
            weight: 1.0,
            max_slots: None,
        }
    }
}

/// A user's counts.
#[derive(Clone, Copy, Debug, Default)]
pub struct UserView {
    /// The jobs that have not ended, indexed by `Status as usize`.
    pub by_status: [u64; Status::ALL.len()],
    /// The same jobs by priority, lowest first.
    pub by_level: [u64; LEVELS],
    pub busy_slots: u32,
    /// The slot time of the chunks that have ended, each charged for its dominant resource.
    pub slot_seconds: f64,
    /// How long recent jobs waited for their first chunk.
    pub mean_wait_seconds: Option<f64>,
}

#[derive(Default)]
pub(super) struct User {
    pub limits: UserLimits,
    pub queues: BTreeMap<Arc<Needs>, JobQueue>,
    /// The entries of those queues that could give a slot work.
    pub entries: usize,
    pub usage: Usage,
    pub by_status: [u64; Status::ALL.len()],
    pub by_level: [u64; LEVELS],
    pub slot_seconds: f64,
    pub mean_wait_seconds: Option<f64>,
}

impl User {
    /// Counts a job in, and gives settings equal to its own, shared with other jobs if possible.
    pub fn add_job(&mut self, mut settings: JobSettings, status: Status) -> Arc<JobSettings> {
        self.by_status[status as usize] += 1;
        self.by_level[level_index(&settings)] += 1;
        let entry = self.queues.entry(settings.needs.clone());
        settings.needs = entry.key().clone();
        let queue = entry.or_insert_with(|| JobQueue::new(Arc::new(settings.clone())));
        queue.jobs += 1;
        if *queue.latest_settings != settings {
            queue.latest_settings = Arc::new(settings);
        }
        queue.latest_settings.clone()
    }

    pub fn remove_job(&mut self, settings: &JobSettings, status: Status) {
        self.by_status[status as usize] -= 1;
        self.by_level[level_index(settings)] -= 1;
        let queue = self.queue_mut(settings);
        queue.jobs -= 1;
        if queue.jobs == 0 {
            assert_eq!(queue.entries(), 0, "a job leaves its sets before it ends");
            self.queues.remove(&settings.needs);
        }
    }

    pub fn queue_mut(&mut self, settings: &JobSettings) -> &mut JobQueue {
        let queue = self.queues.get_mut(&settings.needs);
        queue.expect("each job has a queue")
    }

    /// The slots that the user may still hold under `max_slots`. Reserved chunks count, because
    /// they start without asking.
    pub fn slots_allowed(&self) -> u32 {
        let most = self.limits.max_slots.unwrap_or(u32::MAX);
        most.saturating_sub(self.usage.total().cpus)
    }

    pub fn view(&self) -> UserView {
        UserView {
            by_status: self.by_status,
            by_level: self.by_level,
            busy_slots: self.usage.running.cpus,
            slot_seconds: self.slot_seconds,
            mean_wait_seconds: self.mean_wait_seconds,
        }
    }
}
