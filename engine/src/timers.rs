//! Deadlines. A timer may outlive its cause, so each looks at the state before it acts.

use crate::{ChunkKey, Engine, JobKey, Micros, WorkerKey, job::Phase};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    /// A job's `execute_after`.
    Start(JobKey),
    /// The end of the delay of the span with this start.
    Retry(JobKey, u64),
    Lease(ChunkKey),
    Overdue(ChunkKey),
    Worker(WorkerKey),
    /// The end of a worker's time on the bench.
    Wake,
}

impl Engine {
    /// When [`Engine::tick`] next has something to do.
    pub fn next_deadline(&self) -> Option<Micros> {
        self.timers.first().map(|&(due, _)| due)
    }

    pub fn tick(&mut self, now: Micros) {
        while self.next_deadline().is_some_and(|due| due <= now)
            && let Some((due, timer)) = self.timers.pop_first()
        {
            match timer {
                Timer::Start(job) => self.start_timer(now, job),
                Timer::Retry(job, start) => self.retry_timer(now, job, start),
                Timer::Lease(chunk) => self.lease_timer(now, chunk),
                Timer::Overdue(chunk) => self.overdue_timer(now, chunk),
                Timer::Worker(worker) => self.worker_timer(now, due, worker),
                Timer::Wake => self.wake = true,
            }
        }
    }

    fn start_timer(&mut self, now: Micros, key: JobKey) {
        if self
            .jobs
            .get(&key)
            .is_some_and(|job| job.phase == Phase::Scheduled)
        {
            self.advance(now, key);
        }
    }

    fn retry_timer(&mut self, now: Micros, key: JobKey, start: u64) {
        if let Some(run) = self.jobs.get_mut(&key).and_then(|job| job.run.as_mut()) {
            run.returned.end_delay(start, now);
            self.requeue(key);
            self.wake = true;
        }
    }
}
