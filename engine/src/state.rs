//! The engine's parts, side by side, for the functions in `events` to work on.

use std::cmp::Reverse;

use crate::{
    earmarks::Earmarks,
    effect::Effect,
    fleet::Fleet,
    jobs::{Job, Jobs, Phase},
    keys::JobKey,
    lease::Lease,
    leases::{LapsedLeases, Leases},
    queue::{Charge, FairQueue, Membership, aged_level, turn_among_equals},
    settings::Settings,
    speeds::Speeds,
    stall_clocks::StallClocks,
    time::{Micros, micros, seconds},
    timers::Timers,
    track_records::TrackRecords,
};

pub(crate) struct State {
    pub settings: Settings,
    pub fleet: Fleet,
    pub jobs: Jobs,
    pub leases: Leases,
    pub lapsed: LapsedLeases,
    pub queue: FairQueue,
    pub earmarks: Earmarks,
    pub speeds: Speeds,
    pub track_records: TrackRecords,
    pub stall_clocks: StallClocks,
    pub timers: Timers,
    /// What has happened since the engine's caller last asked.
    pub effects: Vec<Effect>,
    /// Whether a waiting request might get work that it could not get before.
    pub may_have_new_work: bool,
    /// Whether there is no room for more results.
    pub is_store_full: bool,
}

impl State {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            fleet: Fleet::new(micros(settings.lease_seconds)),
            jobs: Jobs::default(),
            leases: Leases::default(),
            lapsed: LapsedLeases::default(),
            queue: FairQueue::default(),
            earmarks: Earmarks::default(),
            speeds: Speeds::default(),
            track_records: TrackRecords::default(),
            stall_clocks: StallClocks::default(),
            timers: Timers::default(),
            effects: Vec::new(),
            may_have_new_work: false,
            is_store_full: false,
        }
    }

    /// Which of the queue's sets the job belongs in, given its state and its leases.
    pub fn membership(&self, key: JobKey, job: &Job) -> Membership {
        let may_start = self.may_start_chunk(key, job);
        Membership {
            is_ready: may_start && job.has_ready_items(),
            has_overdue_chunk: may_start && self.leases.overdue(key).next().is_some(),
            lacks_workers: job.phase() == Phase::TooFewWorkers,
        }
    }

    /// The job's place among those of its user. The lowest goes first.
    pub fn rank(&self, now: Micros, key: JobKey) -> impl Ord + use<> {
        let job = &self.jobs[key];
        let periods = seconds(now - job.waiting_since()) / self.settings.aging_seconds;
        (
            Reverse(aged_level(job.settings(), periods)),
            turn_among_equals(job.settings(), job.turn()),
            key,
        )
    }

    /// What the lease costs in fair share.
    pub fn charge(&self, lease: &Lease) -> Charge {
        let worker = self.fleet.worker(lease.worker);
        Charge {
            group: worker.group(),
            amount: worker.hardware().charge(lease.weight),
        }
    }

    /// Whether the job is runnable, and its own limits allow one more chunk now.
    pub fn may_start_chunk(&self, key: JobKey, job: &Job) -> bool {
        job.is_runnable() && !job.is_throttled() && self.chunks_allowed(key, job) > 0
    }

    /// How many more chunks the job's `max_running` allows. Reserved chunks count, because they
    /// start without asking.
    pub fn chunks_allowed(&self, key: JobKey, job: &Job) -> u64 {
        match job.settings().max_running {
            Some(most) => u64::from(most).saturating_sub(self.leases.count(key)),
            None => u64::MAX,
        }
    }

    /// The `max_slots` of the job's user, if it leaves no room for another chunk of the job.
    pub fn reached_slot_cap(&self, job: &Job) -> Option<u32> {
        let settings = job.settings();
        let is_capped = self.queue.slots_allowed(settings.user) < settings.needs.fewest_cpus();
        self.queue.max_slots(settings.user).filter(|_| is_capped)
    }

    /// For how many of the job's items workers may keep capacity.
    pub fn most_earmarks(&self, key: JobKey, job: &Job) -> u64 {
        if !self.may_start_chunk(key, job) || !job.has_ready_items() {
            return 0;
        }
        job.pending_items().min(self.chunks_allowed(key, job))
    }
}
