//! All that the scheduler's one lock guards: the engine, and what ties it to the store and to requests.

use std::{collections::VecDeque, sync::Arc};

use paceline_engine::{Engine, JobKey, Lease, Micros, Needs, Rules, WaiterKey};
use rustc_hash::FxHashMap;
use tokio::sync::{oneshot, watch};

use super::{
    Live, Ticket, Watch, batch::Batch, effects::Submitting, fleet::Fleet, monitor::Monitor,
    users::Users,
};
use crate::store::{Change, jobs::JobRow};

/// How many changes to jobs are remembered for the streams of events.
const RECENT_CHANGES: usize = 8192;

/// A lease for a slot that waited, and the ticket of its commit.
pub type Offered = (Lease, Ticket);

pub struct Core {
    pub engine: Engine,
    pub users: Users,
    pub fleet: Fleet,
    pub monitor: Monitor,
    /// Every job that has started is here, and as many of the others as is cheap.
    pub live: FxHashMap<JobKey, Live>,
    pub waiters: FxHashMap<WaiterKey, oneshot::Sender<Offered>>,
    /// The submit whose effects are being settled.
    pub submitting: Option<Submitting>,
    pub(super) batch: Batch,
    pub(super) in_flight: Ticket,
    pub(super) watchers: FxHashMap<JobKey, watch::Sender<bool>>,
    /// When the timer will next wake by itself.
    pub(super) timer_at: Micros,
    pub(super) serial: u64,
    /// The jobs that the latest commits changed, and the number of changes before the first of them.
    recent: (VecDeque<JobKey>, u64),
}

impl Core {
    pub(super) fn new(engine: Engine, serial: u64, monitor: Monitor) -> Self {
        Self {
            engine,
            serial,
            monitor,
            users: Users::default(),
            fleet: Fleet::default(),
            live: FxHashMap::default(),
            waiters: FxHashMap::default(),
            submitting: None,
            batch: Batch::default(),
            in_flight: Ticket::default(),
            watchers: FxHashMap::default(),
            timer_at: Micros::MAX,
            recent: Default::default(),
        }
    }

    pub fn write(&mut self, changes: impl IntoIterator<Item = Change>) {
        self.batch.changes.extend(changes);
    }

    pub fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    /// Stores the job's progress with the next commit, and tells those who follow it.
    pub fn touch(&mut self, job: JobKey) {
        self.batch.touch(job);
    }

    /// As [`Core::touch`], and stores its tally too.
    pub fn touch_tally(&mut self, job: JobKey) {
        *self.batch.touch(job) = true;
    }

    pub fn rules_of(&mut self, job: &JobRow) -> Rules {
        let rules = &job.rules;
        let needs = Needs {
            task_type: job.task_type.clone(),
            labels: rules.labels.clone(),
            paths: rules.paths.clone(),
        };
        Rules {
            user: self.users.key(&job.owner),
            needs: Arc::new(needs),
            shape: rules.shape,
            priority: rules.priority,
            target_seconds: rules.target_seconds,
            max_retries: rules.max_retries,
            min_workers: rules.min_workers,
            execute_after: rules.execute_after,
        }
    }

    /// For a job that is not in the engine, the watch ends when all that has happened is on disk.
    pub fn watch(&mut self, job: JobKey) -> Watch {
        if self.engine.progress(job).is_some() {
            return Watch(self.watchers.entry(job).or_default().subscribe());
        }
        Watch(self.ticket().into_receiver())
    }

    /// Whether the run of the job that this watch follows is still going on.
    pub fn is_current(&self, job: JobKey, watch: &Watch) -> bool {
        self.watchers
            .get(&job)
            .is_some_and(|sender| sender.subscribe().same_channel(&watch.0))
    }

    /// The jobs that have changed since `position`, latest first, and whether some are left out.
    /// It moves the position to the present.
    pub fn changed_jobs(&self, position: &mut u64, most: usize) -> (Vec<JobKey>, bool) {
        let (keys, first) = &self.recent;
        let seen = std::mem::replace(position, first + keys.len() as u64);
        let mut distinct = rustc_hash::FxHashSet::default();
        let unseen = keys.iter().skip(seen.saturating_sub(*first) as usize).rev();
        let mut changed = unseen.filter(|&&key| distinct.insert(key)).copied();
        (
            changed.by_ref().take(most).collect(),
            seen < *first || changed.next().is_some(),
        )
    }

    pub(super) fn ticket(&self) -> Ticket {
        if self.batch.is_empty() {
            self.in_flight.clone()
        } else {
            Ticket::of(&self.batch)
        }
    }

    pub(super) fn announce(&mut self, job: JobKey) {
        let (keys, first) = &mut self.recent;
        if keys.len() == RECENT_CHANGES {
            keys.pop_front();
            *first += 1;
        }
        keys.push_back(job);
        if self
            .watchers
            .get(&job)
            .is_some_and(|sender| sender.send(false).is_err())
        {
            self.watchers.remove(&job);
        }
    }
}
