//! Ending a chunk early, so that idle slots can share the rest of it.
//!
//! The taper cannot foresee that a job's last items are cheap, and then a slow worker holds a full-length
//! chunk while all the others have finished.

use paceline_workload::Kind;

use crate::{ChunkKey, Effect, Engine, Lease, Micros, WorkerKey, micros};

/// A hand-back and a new lease take a few round trips, which must be won back.
const ROUND_TRIPS_TO_WIN: f64 = 4.0;
const SECONDS_TO_WIN: f64 = 0.1;

/// When a lease that runs at this rate will end.
pub(crate) fn expected_end(lease: &Lease, rate: f64) -> Option<Micros> {
    (rate > 0.0 && lease.span.size() > 1)
        .then(|| lease.leased_at + micros(lease.span.size() as f64 / rate))
}

impl Engine {
    /// A slot of this worker has found no work: recalls the chunk of its last job that would end last.
    pub(crate) fn recall_for(&mut self, idle: WorkerKey) -> Option<()> {
        let worker = self
            .fleet
            .workers
            .get(&idle)
            .filter(|worker| worker.is_present())?;
        let (key, now) = (worker.last_job?, worker.last_seen);
        let worth =
            SECONDS_TO_WIN.max(ROUND_TRIPS_TO_WIN * worker.round_trip_seconds.unwrap_or(0.0));
        let job = self.jobs.get_mut(&key)?;
        let could_help =
            job.is_running() && job.waiting_items() == 0 && !job.has_benched(now, idle);
        if job.rules.shape.kind != Kind::Items
            || !could_help
            || self.users[&job.rules.user].is_capped()
        {
            return None;
        }
        let run = job.run.as_mut()?;
        let &(end, number) = run
            .by_end
            .last()
            .filter(|(end, _)| *end > now + micros(worth))?;
        run.by_end.remove(&(end, number));
        self.effects.push(Effect::Recalled(
            ChunkKey { job: key, number },
            run.leases[&number].lease.worker,
        ));
        Some(())
    }
}
