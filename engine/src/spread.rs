//! Sizing the chunks of a job that discovers its items.
//!
//! One such item may hide a million more, so a rate says nothing. The time limit does the sizing: it is
//! short while other slots need what a chunk will hand back, and grows to the target with the job's age.

use crate::{Engine, JobKey, Micros, WorkerKey, seconds, sizing::Size};

const SHORTEST_LIMIT_SECONDS: f64 = 0.01;
/// The longest limit while there are too few items to go round.
const HUNGRY_LIMIT_SECONDS: f64 = 0.1;
/// A slot that goes idle waits at most about this part of the time that the job has run.
const LIMIT_PER_AGE: f64 = 0.25;

impl Engine {
    pub(crate) fn spread(&mut self, now: Micros, worker: WorkerKey, job: JobKey) -> Size {
        let job = self
            .jobs
            .get_mut(&job)
            .expect("a job that offers items is in the engine");
        let (waiting, most) = (job.waiting_items(), job.rules.shape.max_chunk_items);
        let target = f64::from(job.rules.target_seconds);
        let age = seconds(now - job.progress.started_at.unwrap_or(now));
        let run = job.counted_run(&self.fleet);
        let slots = run.crew.able_slots.max(1);

        let trip = self.fleet.workers[&worker]
            .round_trip_seconds
            .unwrap_or(0.0);
        let longest = if waiting < 2 * slots {
            HUNGRY_LIMIT_SECONDS
        } else {
            target
        };
        let limit = (LIMIT_PER_AGE * age)
            .min(longest)
            .max(SHORTEST_LIMIT_SECONDS)
            .max(2.0 * trip);
        Size {
            items: waiting.div_ceil(slots).min(most).max(1),
            time_limit_seconds: limit.min(target),
            rate: 0.0,
        }
    }
}
