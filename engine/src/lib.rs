//! Every scheduling decision, as a state machine with no I/O, no clock and no async.
//!
//! Events go in as method calls that carry the time. [`Engine::effects`] then gives what to store and whom
//! to answer, and [`Engine::next_deadline`] says when to call [`Engine::tick`].

mod assign;
mod effect;
mod failures;
mod fleet;
mod items;
mod job;
mod keys;
mod leases;
mod lifecycle;
mod needs;
mod pace;
mod queue;
mod recall;
mod share;
mod sizing;
mod spread;
mod timers;
mod views;
mod why;

use std::collections::{BTreeMap, BTreeSet};

pub use effect::{Effect, Ending};
pub use items::{History, Span};
pub use job::{NewJob, Progress, Rules};
pub use keys::*;
pub use leases::{Fault, Lease, Submission};
pub use needs::{Needs, Offer};
pub use queue::UserRules;
use rustc_hash::FxHashMap;
pub use views::{JobView, UserView, WorkerView};
pub use why::{Lack, Why};

/// The operator's choices.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How long a lease, and a worker's presence, last without a word from the worker.
    pub lease_seconds: f64,
    /// How long a job waits before it counts as one priority level higher.
    pub aging_seconds: f64,
    /// How long a running job may finish nothing before it says so.
    pub stall_seconds: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            lease_seconds: 10.0,
            aging_seconds: 300.0,
            stall_seconds: 300.0,
        }
    }
}

/// The jobs that have not ended, the workers, and the leases between them.
pub struct Engine {
    settings: Settings,
    /// Boxed, so that the table's spare room stays small beside a million jobs.
    jobs: FxHashMap<JobKey, Box<job::Job>>,
    /// (parent, dependant), for each parent that has not ended.
    dependants: BTreeSet<(JobKey, JobKey)>,
    users: BTreeMap<UserKey, queue::User>,
    /// The users who have a job in a queue.
    backlogged: BTreeSet<UserKey>,
    fleet: fleet::Fleet,
    timers: BTreeSet<(Micros, timers::Timer)>,
    effects: Vec<Effect>,
    /// Counts up, to put jobs and waiters in order of arrival.
    turns: u64,
    /// Whether a waiting slot might now get work.
    wake: bool,
}

impl Engine {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            jobs: FxHashMap::default(),
            dependants: BTreeSet::new(),
            users: BTreeMap::new(),
            backlogged: BTreeSet::new(),
            fleet: fleet::Fleet::default(),
            timers: BTreeSet::new(),
            effects: Vec::new(),
            turns: 0,
            wake: false,
        }
    }

    /// Gives work to the slots that wait for it, then returns all that has happened since the last call.
    /// What it returns must be stored together or not at all.
    pub fn effects(&mut self, now: Micros) -> Vec<Effect> {
        if std::mem::take(&mut self.wake) {
            self.serve_waiters(now);
        }
        std::mem::take(&mut self.effects)
    }

    fn next_turn(&mut self) -> u64 {
        self.turns += 1;
        self.turns
    }

    fn lease_micros(&self) -> Micros {
        micros(self.settings.lease_seconds)
    }
}
