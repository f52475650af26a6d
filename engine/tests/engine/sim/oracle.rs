//! What is true of a job, worked out from the store and the world without asking the engine.

use paceline_engine::{JobKey, Micros, Span, WorkerKey, micros};
use paceline_protocol::SYNC_CAPABILITY;

use super::{
    job::Job,
    scheduler::{Scheduler, Setup},
    store::StoredJob,
};

/// The longest that a fault keeps a worker from a job.
const QUARANTINE_SECONDS: f64 = 60.0;

pub struct Oracle<'a> {
    pub now: Micros,
    pub key: JobKey,
    pub job: &'a Job,
    pub stored: &'a StoredJob,
    pub scheduler: &'a Scheduler,
    pub setup: &'a Setup<'a>,
}

impl<'a> Oracle<'a> {
    pub fn new(now: Micros, key: JobKey, scheduler: &'a Scheduler, setup: &'a Setup<'a>) -> Self {
        Self {
            now,
            key,
            job: &setup.jobs[&key],
            stored: &scheduler.store.jobs[&key],
            scheduler,
            setup,
        }
    }

    pub fn is_exhausted(&self) -> bool {
        let progress = self.stored.progress;
        let must_stop = self
            .job
            .settings
            .shape
            .has_too_many_failures(progress.failed, progress.total);
        let is_stopping = self.scheduler.stopping.contains(&self.key);
        let is_hopeless = self.job.does_fault_affect_all && progress.failed > 0;
        must_stop
            || is_stopping
            || is_hopeless
            || Some(progress.done + progress.failed) == progress.total
    }

    /// Whether its time has surely come. At the very moment, its timer may not have fired yet.
    pub fn is_due(&self) -> bool {
        self.job.execute_after < self.now || self.stored.progress.chunks > 0
    }

    pub fn unfinished_parents(&self) -> usize {
        self.scheduler.store.unfinished_parents(self.job).len()
    }

    pub fn lacks_min_workers(&self) -> bool {
        let is_too_few = self.able_workers().len() < self.job.settings.min_workers as usize;
        is_too_few && self.stored.progress.chunks == 0
    }

    /// Whether it is past its time, its parents and its preparation, and is not paused.
    pub fn is_released(&self) -> bool {
        let is_prepared = self.stored.progress.total.is_some();
        !self.stored.is_paused && self.is_due() && self.unfinished_parents() == 0 && is_prepared
    }

    pub fn is_running(&self) -> bool {
        self.stored
            .leases
            .values()
            .any(|lease| !lease.is_reserved())
    }

    pub fn has_fresh_items(&self) -> bool {
        Some(self.stored.progress.frontier) < self.stored.progress.total
    }

    /// The returned spans whose delay is surely over.
    pub fn ready_spans(&self) -> impl Iterator<Item = &Span> {
        self.stored
            .spans
            .values()
            .filter(|span| span.not_before < self.now)
    }

    pub fn able_workers(&self) -> Vec<WorkerKey> {
        let present = self.scheduler.present.iter().copied();
        present
            .filter(|&worker| self.is_allowed_on(worker) && self.is_large_enough(worker))
            .collect()
    }

    pub fn is_large_enough(&self, worker: WorkerKey) -> bool {
        let worker = &self.setup.workers[&worker];
        let mut widest = worker.resources();
        if !worker
            .profile
            .capabilities
            .contains(&SYNC_CAPABILITY.into())
        {
            widest.cpus = 1;
        }
        let alternatives = &self.job.settings.needs.alternatives;
        alternatives.iter().any(|weight| weight.fits_in(widest))
    }

    /// Whether its own limits keep it from another chunk, or may.
    pub fn may_be_at_its_limit(&self) -> bool {
        let settings = &self.job.settings;
        let most = settings.max_running.unwrap_or(u32::MAX);
        self.stored.leases.len() >= most as usize || settings.max_starts_per_second.is_some()
    }

    pub fn is_allowed_on(&self, worker: WorkerKey) -> bool {
        let profile = &self.setup.workers[&worker].profile;
        let named = [&profile.assigned_users[..], &profile.steal_targets].concat();
        self.is_met_by(worker) && (named.is_empty() || named.contains(&self.job.settings.user))
    }

    /// Whether the worker has the job's labels and capabilities.
    pub fn is_met_by(&self, worker: WorkerKey) -> bool {
        let profile = &self.setup.workers[&worker].profile;
        let needs = &self.job.settings.needs;
        needs
            .labels
            .iter()
            .all(|label| profile.labels.contains(label))
            && needs
                .capabilities
                .iter()
                .all(|it| profile.capabilities.contains(it))
    }

    pub fn may_be_quarantined(&self, worker: WorkerKey) -> bool {
        let last_fault = self.stored.last_faults.get(&worker);
        last_fault.is_some_and(|&time| self.now <= time + micros(QUARANTINE_SECONDS))
    }

    pub fn slot_cap(&self) -> Option<u32> {
        self.setup.users.get(&self.job.settings.user)?.max_slots
    }

    /// The slots that all leases of the job's user hold, running or reserved.
    pub fn slots_of_user(&self) -> u32 {
        let user = self.job.settings.user;
        let leases = self.scheduler.store.leases();
        let own = leases.filter(|lease| self.setup.jobs[&lease.chunk.job].settings.user == user);
        own.map(|lease| lease.weight.cpus).sum()
    }

    /// Whether another chunk would take its user past their cap.
    pub fn is_capped(&self) -> bool {
        let alternatives = self.job.settings.needs.alternatives.iter();
        let weight = alternatives.map(|it| it.cpus).min().unwrap();
        self.slot_cap()
            .is_some_and(|cap| self.slots_of_user() + weight > cap)
    }
}
