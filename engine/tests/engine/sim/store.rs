//! What a scheduler would have stored, built from its writes alone.

use std::collections::{BTreeMap, BTreeSet};

use paceline_engine::{
    Effect, Ending, History, JobKey, Lease, LeaseState, Micros, NewJob, Progress, Span, WorkerKey,
    seconds,
};
use paceline_protocol::{Outcome, Status};

use super::job::Job;

#[derive(Clone)]
pub enum Write {
    Effect(Effect),
    Progress(JobKey, Progress),
    /// What the job's user asked for. The engine never reads this; the checks do.
    Paused(JobKey, bool),
    AddWorker(WorkerKey),
    AddJob(JobKey, Option<u64>),
    /// A failed or canceled job is retried.
    Revive(JobKey),
}

#[derive(Clone, Default)]
pub struct Store {
    pub jobs: BTreeMap<JobKey, StoredJob>,
    pub workers: BTreeSet<WorkerKey>,
    /// Every lease that has ended, in that order.
    pub past: Vec<Past>,
    /// How many leases have gone on after they were lost.
    pub resumed_leases: usize,
}

#[derive(Clone)]
pub struct StoredJob {
    pub progress: Progress,
    pub is_paused: bool,
    pub ending: Option<Ending>,
    /// By their end.
    pub spans: BTreeMap<u64, Span>,
    pub leases: BTreeMap<u64, Lease>,
    /// The counted ranges, as start and end, with neighbours joined.
    pub counted: BTreeMap<u64, u64>,
    pub failed_items: Vec<u64>,
    /// When each worker last failed or declined a chunk.
    pub last_faults: BTreeMap<WorkerKey, Micros>,
}

#[derive(Clone)]
pub struct Past {
    pub lease: Lease,
    pub outcome: Outcome,
    pub done: u64,
    pub seconds: f64,
}

impl Store {
    /// A job as a starting scheduler reads it: without all that has no column.
    pub fn load(&self, key: JobKey, job: &Job) -> NewJob {
        let stored = &self.jobs[&key];
        let mut loaded = NewJob::new(key, job.settings.clone(), stored.progress);
        loaded.execute_after = job.execute_after;
        loaded.parents = self.unfinished_parents(job);
        loaded.spans = stored.spans.values().map(without_hints).collect();
        for lease in stored.leases.values() {
            loaded.leases.push(Lease {
                span: without_hints(&lease.span),
                expected_seconds: None,
                ..lease.clone()
            });
        }
        loaded
    }

    pub fn unfinished_parents(&self, job: &Job) -> Vec<JobKey> {
        let is_unfinished = |parent: &JobKey| self.jobs[parent].progress.status != Status::Finished;
        job.parents.iter().copied().filter(is_unfinished).collect()
    }

    pub fn live_jobs(&self) -> Vec<JobKey> {
        let live = self
            .jobs
            .iter()
            .filter(|(_, job)| !job.progress.status.has_ended());
        live.map(|(&key, _)| key).collect()
    }

    pub fn leases(&self) -> impl Iterator<Item = &Lease> {
        self.jobs.values().flat_map(|job| job.leases.values())
    }

    pub fn past_of(&self, job: JobKey) -> impl Iterator<Item = &Past> {
        self.past
            .iter()
            .filter(move |past| past.lease.chunk.job == job)
    }

    pub fn apply(&mut self, now: Micros, write: Write) {
        match write {
            Write::Effect(effect) => self.apply_effect(now, effect),
            Write::Progress(job, progress) => self.job(job).progress = progress,
            Write::Paused(job, is_paused) => self.job(job).is_paused = is_paused,
            Write::AddWorker(worker) => assert!(self.workers.insert(worker)),
            Write::AddJob(job, total) => {
                assert!(self.jobs.insert(job, StoredJob::new(total)).is_none())
            }
            Write::Revive(job) => self.job(job).revive(),
        }
    }

    fn apply_effect(&mut self, now: Micros, effect: Effect) {
        match effect {
            Effect::SpanPut(job, span) => {
                self.job(job).spans.insert(span.end, span);
            }
            Effect::SpanRemoved(job, end) => assert!(self.job(job).spans.remove(&end).is_some()),
            Effect::Leased(lease, _) => {
                let leases = &mut self.job(lease.chunk.job).leases;
                assert!(leases.insert(lease.chunk.number, lease).is_none());
            }
            Effect::LeaseResumed(lease) => {
                self.past.retain(|past| past.lease.chunk != lease.chunk);
                self.resumed_leases += 1;
                let leases = &mut self.job(lease.chunk.job).leases;
                assert!(leases.insert(lease.chunk.number, lease).is_none());
            }
            Effect::LeaseStarted { chunk, slot, at } => {
                let lease = self.job(chunk.job).leases.get_mut(&chunk.number).unwrap();
                assert!(lease.is_reserved(), "a lease starts once");
                lease.state = LeaseState::Running { slot };
                lease.since = at;
            }
            Effect::LeaseNarrowed { chunk, done, end } => {
                let job = self.job(chunk.job);
                let lease = job.leases.get_mut(&chunk.number).unwrap();
                lease.is_narrowed = true;
                let span = &mut lease.span;
                let start = span.start;
                span.start += done;
                span.end = end;
                job.count(start, start + done);
            }
            Effect::LeaseEnded {
                chunk,
                worker,
                outcome,
                done,
                at,
                ..
            } => {
                let job = self.job(chunk.job);
                let lease = job.leases.remove(&chunk.number).expect("a lease ends once");
                job.count(lease.span.start, lease.span.start + done);
                if matches!(outcome, Outcome::Failed | Outcome::Declined) {
                    job.last_faults.insert(worker, now);
                }
                let seconds = seconds(at - lease.since);
                self.past.push(Past {
                    lease,
                    outcome,
                    done,
                    seconds,
                });
            }
            Effect::ItemFailed { chunk, item, .. } => self.job(chunk.job).failed_items.push(item),
            Effect::JobEnded {
                job,
                progress,
                ending,
                ..
            } => {
                let job = self.job(job);
                job.progress = progress;
                job.ending = Some(ending);
            }
            Effect::WorkerGone(worker) => assert!(self.workers.remove(&worker)),
            Effect::Progressed(_)
            | Effect::Stop(..)
            | Effect::Quarantined { .. }
            | Effect::Recall(..)
            | Effect::TakeBack(..)
            | Effect::Prepare(_)
            | Effect::Conclude(_)
            | Effect::WaitEnded(_)
            | Effect::WorkerLost(_) => {}
        }
    }

    fn job(&mut self, key: JobKey) -> &mut StoredJob {
        self.jobs.get_mut(&key).expect("a stored job")
    }
}

impl StoredJob {
    fn new(total: Option<u64>) -> Self {
        Self {
            progress: Progress::new(total),
            is_paused: false,
            ending: None,
            spans: BTreeMap::new(),
            leases: BTreeMap::new(),
            counted: BTreeMap::new(),
            failed_items: Vec::new(),
            last_faults: BTreeMap::new(),
        }
    }

    fn revive(&mut self) {
        for item in self.failed_items.drain(..) {
            self.spans.insert(item + 1, Span::new(item, item + 1));
        }
        for span in self.spans.values_mut() {
            *span = Span::new(span.start, span.end);
        }
        self.progress.status = Status::Queued;
        self.progress.failed = 0;
        self.is_paused = false;
    }

    fn count(&mut self, mut start: u64, end: u64) {
        if start == end {
            return;
        }
        if let Some((&before, &until)) = self.counted.range(..end).next_back() {
            assert!(until <= start, "items of {start}..{end} count twice");
            if until == start {
                start = before;
            }
        }
        let end = self.counted.remove(&end).unwrap_or(end);
        self.counted.insert(start, end);
    }
}

fn without_hints(span: &Span) -> Span {
    let mut span = span.clone();
    span.history = History {
        failures: span.history.failures,
        losses: span.history.losses,
        excused: span.history.excused,
        split: span.history.split,
        ..History::default()
    };
    span
}
