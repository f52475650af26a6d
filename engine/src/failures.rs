//! What follows a failure: retries, finding the bad item, and benching the bad worker.

use std::hash::BuildHasher;

use paceline_workload::Kind;

use crate::{
    Effect, Engine, Fault, History, Lease, Micros, Span, WorkerKey, job::Job, micros, timers::Timer,
};

const FIRST_RETRY_SECONDS: f64 = 0.25;
const LONGEST_RETRY_SECONDS: f64 = 60.0;
/// A worker that fails this many new items in a row, while another succeeds, is benched.
const FAILURES_TO_BENCH: u32 = 5;
/// A bench ends, so that a worker whose mount or disk has been mended gets another try.
const BENCH_SECONDS: f64 = 60.0;
/// How many of the workers on which an item failed are remembered.
const WORKERS_TO_AVOID: usize = 8;
/// More parts find a deadly item with fewer deaths; fewer cost less where the deaths were chance.
const SUSPECT_PARTS: u64 = 64;

/// How one worker has fared on one job.
#[derive(Default)]
pub(crate) struct Standing {
    failures_in_a_row: u32,
    pub benched_until: Micros,
    pub reason: String,
}

impl History {
    /// Most lost leases are nobody's fault. Items that are lost twice go out in small parts, and a worker
    /// holds only one such part, so that a few more deaths point at one item.
    pub(crate) fn is_suspect(&self) -> bool {
        self.losses >= 2
    }
}

impl Span {
    pub(crate) fn most_in_a_chunk(&self) -> u64 {
        if self.history.is_suspect() {
            self.size().div_ceil(SUSPECT_PARTS)
        } else {
            self.size()
        }
    }
}

impl Job {
    pub(crate) fn has_benched(&self, now: Micros, worker: WorkerKey) -> bool {
        let standing = self.run.as_ref().and_then(|run| run.standings.get(&worker));
        standing.is_some_and(|standing| standing.benched_until > now)
    }
}

impl Engine {
    /// Whether a worker should take these items, given what has gone wrong with them.
    pub(crate) fn may_try(&self, now: Micros, worker: WorkerKey, job: &Job, span: &Span) -> bool {
        let History { failed_on, .. } = &span.history;
        if span.history.is_suspect() && self.fleet.workers[&worker].suspects > 0 {
            return false;
        }
        if !failed_on.contains(&worker) {
            return true;
        }
        let mut others = self
            .fleet
            .able_pools(job.rules.user, &job.rules.needs)
            .flat_map(|pool| &pool.present);
        !others.any(|other| !failed_on.contains(other) && !job.has_benched(now, *other))
    }

    /// Takes back the rest of a chunk that failed: from its first item on or, if it ran whole, anywhere.
    pub(crate) fn take_back_failed(&mut self, now: Micros, lease: &Lease, rest: Span) {
        let rules = &self.jobs[&lease.chunk.job].rules;
        let (kind, max_retries) = (rules.shape.kind, u32::from(rules.max_retries));
        if kind == Kind::Whole && rest.size() > 1 {
            let middle = rest.start + rest.size() / 2;
            for mut half in [rest.part(rest.start, middle), rest.part(middle, rest.end)] {
                half.history.split = true;
                self.take_back(lease.chunk, half);
            }
            return;
        }
        let mut bad = rest.part(rest.start, rest.start + 1);
        self.take_back(lease.chunk, rest.part(bad.end, rest.end));
        bad.history.failures += 1;
        if bad.history.failures > max_retries {
            return self.fail_item(lease, &bad, false);
        }
        if bad.history.failed_on.len() == WORKERS_TO_AVOID {
            bad.history.failed_on.remove(0);
        }
        bad.history.failed_on.push(lease.worker);
        bad.not_before = now + micros(retry_delay_seconds(lease, bad.history.failures));
        self.take_back(lease.chunk, bad);
    }

    /// Takes back a chunk whose lease ran out.
    pub(crate) fn take_back_lost(&mut self, lease: &Lease) {
        let rules = &self.jobs[&lease.chunk.job].rules;
        let mut span = lease.span.clone();
        span.history.losses += u32::from(rules.shape.user_code);
        if span.size() == 1
            && lease.span.history.is_suspect()
            && span.history.losses > rules.max_retries.into()
        {
            self.fail_item(lease, &span, true);
        } else {
            self.take_back(lease.chunk, span);
        }
    }

    pub(crate) fn judge_worker(
        &mut self,
        now: Micros,
        lease: &Lease,
        done: u64,
        fault: Option<&Fault>,
    ) {
        let Some(run) = self.jobs.get_mut(&lease.chunk.job).map(|job| job.run()) else {
            return;
        };
        if done > 0 {
            run.last_success = Some(lease.worker);
            if let Some(standing) = run.standings.get_mut(&lease.worker) {
                standing.failures_in_a_row = 0;
            }
        }
        let Some(fault) = fault else { return };
        let standing = run.standings.entry(lease.worker).or_default();
        let history = &lease.span.history;
        standing.reason = match fault {
            Fault::Worker(reason) => reason.clone(),
            // Items that have failed before say little about the worker.
            Fault::Item if history.failures > 0 || history.split => return,
            Fault::Item => {
                standing.failures_in_a_row += 1;
                let other = run.last_success.filter(|&other| other != lease.worker);
                let other_works = other
                    .is_some_and(|o| self.fleet.workers.get(&o).is_some_and(|w| w.is_present()));
                if standing.failures_in_a_row < FAILURES_TO_BENCH || !other_works {
                    return;
                }
                format!(
                    "it failed {} items in a row while another worker succeeded",
                    standing.failures_in_a_row
                )
            }
        };
        standing.benched_until = now + micros(BENCH_SECONDS);
        self.timers.insert((standing.benched_until, Timer::Wake));
        self.wake = true;
    }

    fn fail_item(&mut self, lease: &Lease, item: &Span, killed_worker: bool) {
        let Some(job) = self.jobs.get_mut(&lease.chunk.job) else {
            return;
        };
        job.progress.failed += 1;
        self.effects.push(Effect::Progressed(lease.chunk.job));
        self.effects.push(Effect::ItemFailed {
            chunk: lease.chunk,
            worker: lease.worker,
            item: item.start,
            attempts: item.history.failures + item.history.losses,
            killed_worker,
        });
    }
}

/// Doubles with each failure. The jitter, ±25%, comes from the chunk's key, so a simulation repeats.
fn retry_delay_seconds(lease: &Lease, failures: u32) -> f64 {
    let jitter = 0.75 + (rustc_hash::FxBuildHasher.hash_one(lease.chunk) % 1024) as f64 / 2048.0;
    (FIRST_RETRY_SECONDS * f64::from(failures - 1).exp2()).min(LONGEST_RETRY_SECONDS) * jitter
}
