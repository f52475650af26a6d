//! Keeps a worker away from a job that it cannot run.

use rustc_hash::FxHashMap;

use crate::{
    keys::{JobKey, WorkerKey},
    time::{Micros, micros},
};

/// A worker that fails this many new items in a row, while another succeeds, is quarantined.
const FAILURES_IN_A_ROW: u32 = 5;
/// A quarantine ends, so that a worker whose mount or disk has been fixed gets another try.
const QUARANTINE_SECONDS: f64 = 60.0;

/// How workers have fared on each job that has not ended.
#[derive(Default)]
pub(crate) struct Quarantine {
    jobs: FxHashMap<JobKey, JobRecord>,
}

#[derive(Default)]
struct JobRecord {
    /// The worker that last finished an item.
    last_success: Option<WorkerKey>,
    /// Only workers that have failed are here.
    workers: FxHashMap<WorkerKey, WorkerRecord>,
}

#[derive(Default)]
struct WorkerRecord {
    failures_in_a_row: u32,
    /// When its quarantine ends; in the past if it has none.
    until: Micros,
    /// Why it was last quarantined, for the job's user to read.
    reason: String,
}

impl Quarantine {
    /// Why the worker is kept from the job now, if it is.
    pub fn reason(&self, now: Micros, job: JobKey, worker: WorkerKey) -> Option<&str> {
        let record = self.jobs.get(&job)?.workers.get(&worker)?;
        (record.until > now).then_some(record.reason.as_str())
    }

    pub fn applies(&self, now: Micros, job: JobKey, worker: WorkerKey) -> bool {
        self.reason(now, job, worker).is_some()
    }

    pub fn note_success(&mut self, job: JobKey, worker: WorkerKey) {
        let job = self.jobs.entry(job).or_default();
        job.last_success = Some(worker);
        if let Some(record) = job.workers.get_mut(&worker) {
            record.failures_in_a_row = 0;
        }
    }

    /// Notes that an item failed for the first time. If that shows the worker to be at fault, it
    /// gives the reason to quarantine it.
    pub fn note_failure(
        &mut self,
        job: JobKey,
        worker: WorkerKey,
        is_present: impl Fn(WorkerKey) -> bool,
    ) -> Option<String> {
        let job = self.jobs.entry(job).or_default();
        let record = job.workers.entry(worker).or_default();
        record.failures_in_a_row += 1;
        let failures = record.failures_in_a_row;
        let another_succeeds = job
            .last_success
            .is_some_and(|other| other != worker && is_present(other));
        if failures < FAILURES_IN_A_ROW || !another_succeeds {
            return None;
        }
        Some(format!(
            "it failed {failures} items in a row while another worker succeeded"
        ))
    }

    /// Quarantines the worker, and gives the time at which that ends. It also drops the job's
    /// records of workers that have left, so that they cannot pile up.
    pub fn begin(
        &mut self,
        now: Micros,
        job: JobKey,
        worker: WorkerKey,
        reason: String,
        is_registered: impl Fn(WorkerKey) -> bool,
    ) -> Micros {
        let workers = &mut self.jobs.entry(job).or_default().workers;
        workers.retain(|&other, _| is_registered(other));
        let record = workers.entry(worker).or_default();
        record.until = now + micros(QUARANTINE_SECONDS);
        record.reason = reason;
        record.until
    }

    pub fn remove_job(&mut self, job: JobKey) {
        self.jobs.remove(&job);
    }

    pub fn jobs(&self) -> impl Iterator<Item = JobKey> {
        self.jobs.keys().copied()
    }
}
