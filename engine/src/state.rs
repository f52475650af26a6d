//! The engine's parts, side by side, for the functions in `events` to work on.

use crate::{
    effect::Effect,
    fleet::Fleet,
    jobs::{Job, Jobs, Phase},
    keys::JobKey,
    leases::{LapsedLeases, Leases},
    queue::{FairQueue, Membership},
    settings::Settings,
    speeds::Speeds,
    stall_clocks::StallClocks,
    time::micros,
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
    pub speeds: Speeds,
    pub track_records: TrackRecords,
    pub stall_clocks: StallClocks,
    pub timers: Timers,
    /// What has happened since the engine's caller last asked.
    pub effects: Vec<Effect>,
    /// Whether a waiting request might get work that it could not get before.
    pub may_have_new_work: bool,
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
            speeds: Speeds::default(),
            track_records: TrackRecords::default(),
            stall_clocks: StallClocks::default(),
            timers: Timers::default(),
            effects: Vec::new(),
            may_have_new_work: false,
        }
    }

    /// Which of the queue's sets the job belongs in, given its state and its leases.
    pub fn membership(&self, key: JobKey, job: &Job) -> Membership {
        Membership {
            is_ready: job.is_runnable() && job.has_ready_items(),
            has_overdue_chunk: job.is_runnable() && self.leases.overdue(key).next().is_some(),
            lacks_workers: job.phase() == Phase::TooFewWorkers,
        }
    }
}
