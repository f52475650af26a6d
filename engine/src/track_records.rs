//! How each worker has fared on each job, and which workers are quarantined from which jobs.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::{
    keys::{JobKey, WorkerKey},
    time::{Micros, micros},
};

/// A quarantine ends, so that a worker whose mount or disk has been fixed gets another try. Each
/// one that follows with no success in between lasts twice as long.
const FIRST_QUARANTINE_SECONDS: f64 = 2.0;
const LONGEST_QUARANTINE_SECONDS: f64 = 60.0;

/// Covers the jobs that have not ended, and the workers that have reported on them.
#[derive(Default)]
pub(crate) struct TrackRecords {
    jobs: FxHashMap<JobKey, FxHashMap<WorkerKey, TrackRecord>>,
    /// The pairs whose record has a quarantine, past or present, each with the worker's slots.
    quarantined: BTreeMap<(WorkerKey, JobKey), u32>,
    /// For each job, the sum of those slots.
    quarantined_slots: FxHashMap<JobKey, u64>,
}

/// How one worker has fared on one job.
#[derive(Default)]
pub(crate) struct TrackRecord {
    pub has_finished_item: bool,
    /// How many different items it has failed since it last finished one.
    pub failures_in_a_row: u32,
    /// Whether its last report said that it cannot run the job.
    pub has_declined: bool,
    /// Its latest quarantine, unless it has finished an item since.
    pub quarantine: Option<Quarantine>,
}

/// Keeps a worker from a job.
pub(crate) struct Quarantine {
    pub until: Micros,
    /// For people to read.
    pub reason: String,
    seconds: f64,
}

impl TrackRecords {
    pub fn get(&self, job: JobKey, worker: WorkerKey) -> &TrackRecord {
        static EMPTY: TrackRecord = TrackRecord {
            has_finished_item: false,
            failures_in_a_row: 0,
            has_declined: false,
            quarantine: None,
        };
        let record = self.jobs.get(&job).and_then(|job| job.get(&worker));
        record.unwrap_or(&EMPTY)
    }

    /// The quarantine that keeps the worker from the job now, if there is one.
    pub fn quarantine(&self, now: Micros, job: JobKey, worker: WorkerKey) -> Option<&Quarantine> {
        let latest = self.get(job, worker).quarantine.as_ref();
        latest.filter(|quarantine| quarantine.until > now)
    }

    pub fn is_quarantined(&self, now: Micros, job: JobKey, worker: WorkerKey) -> bool {
        self.quarantine(now, job, worker).is_some()
    }

    /// The jobs from which the worker has been quarantined, and of which it has finished no item since.
    pub fn quarantines_of(&self, worker: WorkerKey) -> impl Iterator<Item = (JobKey, &Quarantine)> {
        let range = (worker, JobKey(0))..=(worker, JobKey(u64::MAX));
        let pairs = self.quarantined.range(range);
        pairs.filter_map(|(&(worker, job), _)| {
            Some((job, self.get(job, worker).quarantine.as_ref()?))
        })
    }

    /// The slots of the workers that have been quarantined from the job, and have finished no item since.
    pub fn quarantined_slots(&self, job: JobKey) -> u64 {
        self.quarantined_slots.get(&job).copied().unwrap_or(0)
    }

    /// Notes that the worker has finished an item. It gives whether that changed its record.
    pub fn note_success(&mut self, job: JobKey, worker: WorkerKey) -> bool {
        let record = self.record_mut(job, worker);
        let was_quarantined = record.quarantine.is_some();
        let was_spotless = record.has_finished_item && record.failures_in_a_row == 0;
        *record = TrackRecord {
            has_finished_item: true,
            ..TrackRecord::default()
        };
        if was_quarantined {
            self.end_quarantine(job, worker);
        }
        was_quarantined || !was_spotless
    }

    pub fn note_failure(&mut self, job: JobKey, worker: WorkerKey) {
        let record = self.record_mut(job, worker);
        record.failures_in_a_row += 1;
        record.has_declined = false;
    }

    pub fn note_decline(&mut self, job: JobKey, worker: WorkerKey) {
        self.record_mut(job, worker).has_declined = true;
    }

    /// Quarantines the worker, and gives the time at which that ends.
    pub fn begin_quarantine(
        &mut self,
        now: Micros,
        job: JobKey,
        worker: WorkerKey,
        slots: u32,
        reason: String,
    ) -> Micros {
        if self.quarantined.insert((worker, job), slots).is_none() {
            *self.quarantined_slots.entry(job).or_default() += u64::from(slots);
        }
        let record = self.record_mut(job, worker);
        let seconds = match &record.quarantine {
            Some(last) => LONGEST_QUARANTINE_SECONDS.min(2.0 * last.seconds),
            None => FIRST_QUARANTINE_SECONDS,
        };
        let until = now + micros(seconds);
        record.quarantine = Some(Quarantine {
            until,
            reason,
            seconds,
        });
        until
    }

    pub fn remove_job(&mut self, job: JobKey) {
        self.quarantined_slots.remove(&job);
        for (worker, record) in self.jobs.remove(&job).unwrap_or_default() {
            if record.quarantine.is_some() {
                self.quarantined.remove(&(worker, job));
            }
        }
    }

    pub fn remove_worker(&mut self, worker: WorkerKey) {
        let jobs: Vec<_> = self.quarantines_of(worker).map(|(job, _)| job).collect();
        for job in jobs {
            self.end_quarantine(job, worker);
        }
        for records in self.jobs.values_mut() {
            records.remove(&worker);
        }
    }

    pub fn jobs(&self) -> impl Iterator<Item = JobKey> {
        self.jobs.keys().copied()
    }

    fn end_quarantine(&mut self, job: JobKey, worker: WorkerKey) {
        if let Some(slots) = self.quarantined.remove(&(worker, job)) {
            *self.quarantined_slots.entry(job).or_default() -= u64::from(slots);
        }
    }

    fn record_mut(&mut self, job: JobKey, worker: WorkerKey) -> &mut TrackRecord {
        self.jobs.entry(job).or_default().entry(worker).or_default()
    }
}
