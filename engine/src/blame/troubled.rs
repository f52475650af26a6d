//! Items that have had trouble, and the workers that could run them.

use paceline_workload::Kind;

use crate::{
    fleet::Waiter,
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
        able.filter(move |&worker| self.has_memory(worker))
    }

    /// The workers that may run the items, and take work or have only just fallen silent.
    pub(super) fn present_or_awaited_workers(self) -> impl Iterator<Item = WorkerKey> + 'a {
        let settings = self.settings();
        let fleet = &self.state.fleet;
        let awaited = fleet.awaited_workers(settings.user, &settings.needs);
        let awaited = awaited.filter(move |&worker| self.has_memory(worker));
        self.present_workers().chain(awaited)
    }

    /// The workers that may run the items, and wait for work now.
    pub(super) fn idle_workers(self) -> impl Iterator<Item = WorkerKey> + 'a {
        let settings = self.settings();
        let fleet = &self.state.fleet;
        let has_room = move |waiter: &Waiter| {
            let mut room = fleet.worker(waiter.worker).free();
            room.cpus = waiter.slots;
            let mut alternatives = settings.needs.alternatives.iter();
            alternatives.any(|weight| weight.fits_in(room)) && self.has_memory(waiter.worker)
        };
        let waiting = fleet.waiting_workers(settings.user, &settings.needs);
        waiting.filter(has_room).map(|waiter| waiter.worker)
    }

    /// Whether the worker is not known to have too little memory for the items. The largest
    /// worker may always try, so that the items fail with their own figures and do not wait for ever.
    pub fn has_memory(self, worker: WorkerKey) -> bool {
        let fleet = &self.state.fleet;
        let Some(memory) = fleet.worker(worker).hardware().memory() else {
            return true;
        };
        let learnt = self.state.jobs[self.job].observed().map(|it| &it.memory);
        // A worker that is too small for the others' whole chunks can still run smaller ones.
        let can_run_fewer = self.settings().shape.kind == Kind::Whole
            && learnt.is_none_or(|it| it.chunk_limit(memory) != Some(1));
        let usual_peak = match learnt {
            Some(learnt) if !can_run_fewer => learnt.usual_peak(),
            _ => 0,
        };
        let peak = usual_peak.max(self.history.peak_memory_bytes);
        if peak < memory {
            return true;
        }
        let is_larger = |other: Option<u64>| other.is_none_or(|other| other > memory);
        !self.memories().any(is_larger)
    }

    /// The most memory of any worker that could run the items. `None` if one of them does not say.
    pub fn largest_memory(self) -> Option<u64> {
        let mut memories = self.memories();
        memories.try_fold(0, |largest, memory| Some(memory?.max(largest)))
    }

    /// The memory of each worker that may run the job, is not kept from it, and is present or awaited.
    fn memories(self) -> impl Iterator<Item = Option<u64>> + 'a {
        let settings = self.settings();
        let fleet = &self.state.fleet;
        let able = fleet.able_workers(settings.user, &settings.needs);
        let awaited = fleet.awaited_workers(settings.user, &settings.needs);
        let open = able.chain(awaited).filter(move |&it| self.is_open_to(it));
        open.map(|worker| fleet.worker(worker).hardware().memory())
    }

    fn settings(self) -> &'a JobSettings {
        self.state.jobs[self.job].settings()
    }
}
