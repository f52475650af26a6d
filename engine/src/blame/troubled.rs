//! Items that have had trouble, and the workers that could run them.

use crate::{
    history::History,
    job::JobSettings,
    keys::{JobKey, WorkerKey},
    state::State,
    time::Micros,
    track_records::TrackRecord,
};

/// Some items of a job that has not ended, as they stand at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Troubled<'a> {
    pub state: &'a State,
    pub now: Micros,
    pub job: JobKey,
    pub history: &'a History,
}

impl<'a> Troubled<'a> {
    pub fn new(state: &'a State, now: Micros, job: JobKey, history: &'a History) -> Self {
        Self {
            state,
            now,
            job,
            history,
        }
    }

    /// Whether the item has run as often as its job allows, if every failure were its own.
    pub fn has_had_all_runs(self) -> bool {
        self.history.failed_runs() > self.max_retries()
    }

    pub(super) fn max_retries(self) -> u32 {
        self.settings().max_retries.into()
    }

    pub(super) fn record(self, worker: WorkerKey) -> &'a TrackRecord {
        self.state.track_records.get(self.job, worker)
    }

    /// Whether nothing that the worker has done keeps it from the job.
    pub(super) fn is_open_to(self, worker: WorkerKey) -> bool {
        let records = &self.state.track_records;
        !self.record(worker).has_declined && !records.is_quarantined(self.now, self.job, worker)
    }

    /// The workers that may run the items, and take work.
    pub(super) fn present_workers(self) -> impl Iterator<Item = WorkerKey> + 'a {
        let settings = self.settings();
        let fleet = &self.state.fleet;
        let able = fleet.able_workers(settings.user, &settings.needs);
        able.filter(|&worker| fleet.worker(worker).could_hold(settings.needs.weight))
    }

    /// The workers that may run the items, and take work or have only just fallen silent.
    pub(super) fn present_or_awaited_workers(self) -> impl Iterator<Item = WorkerKey> + 'a {
        let settings = self.settings();
        let fleet = &self.state.fleet;
        let awaited = fleet.awaited_workers(settings.user, &settings.needs);
        self.present_workers().chain(awaited)
    }

    /// The workers that may run the items, and wait for work now.
    pub(super) fn idle_workers(self) -> impl Iterator<Item = WorkerKey> + 'a {
        let settings = self.settings();
        let fleet = &self.state.fleet;
        fleet.idle_workers(settings.user, &settings.needs)
    }

    fn settings(self) -> &'a JobSettings {
        self.state.jobs[self.job].settings()
    }
}
