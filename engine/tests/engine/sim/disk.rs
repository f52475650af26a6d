//! What a scheduler would have stored, built from the engine's effects alone.

use std::collections::{BTreeMap, BTreeSet};

use paceline_engine::{
    Effect, Ending, Engine, JobKey, Lease, Micros, NewJob, Progress, Span, WorkerKey, seconds,
};
use paceline_protocol::{Outcome, Status};

use super::Job;

#[derive(Default)]
pub struct Disk {
    pub jobs: BTreeMap<JobKey, StoredJob>,
    pub workers: BTreeSet<WorkerKey>,
    /// Every lease that has ended, in that order.
    pub past: Vec<Past>,
}

pub struct StoredJob {
    pub progress: Progress,
    pub ending: Option<Ending>,
    /// By their end.
    pub spans: BTreeMap<u64, Span>,
    pub leases: BTreeMap<u64, Lease>,
    /// The counted ranges, as start and end, with neighbours joined.
    pub counted: BTreeMap<u64, u64>,
    pub failed_items: Vec<u64>,
}

pub struct Past {
    pub lease: Lease,
    pub outcome: Outcome,
    pub done: u64,
    pub seconds: f64,
}

impl Disk {
    pub fn create(&mut self, key: JobKey, total: Option<u64>) {
        let job = StoredJob {
            progress: Progress::new(total),
            ending: None,
            spans: BTreeMap::new(),
            leases: BTreeMap::new(),
            counted: BTreeMap::new(),
            failed_items: vec![],
        };
        self.jobs.insert(key, job);
    }

    pub fn load(&self, key: JobKey, job: &Job) -> NewJob {
        let stored = &self.jobs[&key];
        let unfinished = |parent: &&JobKey| self.jobs[parent].progress.status != Status::Finished;
        NewJob {
            parents: job.parents.iter().filter(unfinished).copied().collect(),
            spans: stored.spans.values().cloned().collect(),
            leases: stored.leases.values().cloned().collect(),
            ..NewJob::new(key, job.rules.clone(), stored.progress)
        }
    }

    pub fn revive(&mut self, key: JobKey) {
        let job = self.job(key);
        job.spans.extend(
            job.failed_items
                .drain(..)
                .map(|item| (item + 1, Span::new(item, item + 1))),
        );
        job.spans
            .values_mut()
            .for_each(|span| *span = Span::new(span.start, span.end));
        job.progress = Progress {
            status: Status::Queued,
            failed: 0,
            ..job.progress
        };
    }

    pub fn apply(&mut self, now: Micros, engine: &Engine, effect: &Effect) {
        match effect.clone() {
            Effect::Progressed(key) => {
                if let Some(progress) = engine.progress(key) {
                    self.job(key).progress = progress;
                }
            }
            Effect::SpanPut(key, mut span) => {
                span.history.failed_on.clear();
                self.job(key).spans.insert(span.end, span);
            }
            Effect::SpanRemoved(key, end) => assert!(self.job(key).spans.remove(&end).is_some()),
            Effect::Leased(lease, _) => {
                assert!(
                    self.job(lease.chunk.job)
                        .leases
                        .insert(lease.chunk.number, lease)
                        .is_none()
                );
            }
            Effect::Settled {
                chunk,
                outcome,
                done,
                ..
            } => {
                let job = self.job(chunk.job);
                let lease = job
                    .leases
                    .remove(&chunk.number)
                    .expect("a lease settles once");
                job.count(lease.span.start, lease.span.start + done);
                self.past.push(Past {
                    seconds: seconds(now - lease.leased_at),
                    lease,
                    outcome,
                    done,
                });
            }
            Effect::ItemFailed { chunk, item, .. } => self.job(chunk.job).failed_items.push(item),
            Effect::Ended {
                job,
                progress,
                ending,
                ..
            } => {
                let job = self.job(job);
                (job.progress, job.ending) = (progress, Some(ending));
            }
            Effect::WorkerGone(worker) => assert!(self.workers.remove(&worker)),
            Effect::Recalled(..)
            | Effect::Prepare(_)
            | Effect::Conclude(_)
            | Effect::Dismissed(_)
            | Effect::WorkerLost(_) => {}
        }
    }

    pub fn past_of(&self, job: JobKey) -> impl Iterator<Item = &Past> {
        self.past
            .iter()
            .filter(move |past| past.lease.chunk.job == job)
    }

    fn job(&mut self, key: JobKey) -> &mut StoredJob {
        self.jobs.get_mut(&key).expect("a stored job")
    }
}

impl StoredJob {
    fn count(&mut self, mut start: u64, end: u64) {
        if start == end {
            return;
        }
        if let Some((&before, &until)) = self.counted.range(..end).next_back() {
            assert!(until <= start, "items of {start}..{end} count twice");
            start = if until == start { before } else { start };
        }
        let end = self.counted.remove(&end).unwrap_or(end);
        self.counted.insert(start, end);
    }
}
