//! What is fixed for an engine's life.

use crate::{
    job::JobSettings,
    time::{Micros, micros},
};

/// The times that the operator can set, and the number of this engine.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// A random number that goes into the key of each new chunk. A restore sets the counts of chunks
    /// back while workers still hold later ones, so counts alone could name two chunks.
    pub term: u32,
    /// How long a lease, and a worker's presence, last without a word from the worker.
    pub lease_seconds: f64,
    /// How long a job waits before it counts as one priority level higher.
    pub aging_seconds: f64,
    /// How long a running job may finish nothing before it is reported as stalled.
    pub stall_seconds: f64,
    /// The stall timeout of a job that sets none; 0 for no timeout.
    pub stall_timeout_seconds: f64,
}

impl Settings {
    /// How long the job may finish nothing before it fails, if there is a limit.
    pub(crate) fn stall_timeout(&self, job: &JobSettings) -> Option<Micros> {
        let own = job.stall_timeout_seconds.map(f64::from);
        let seconds = own.unwrap_or(self.stall_timeout_seconds);
        (seconds > 0.0).then(|| micros(seconds))
    }

    /// When a lease that is renewed now runs out.
    pub(crate) fn lease_end(&self, now: Micros) -> Micros {
        now + micros(self.lease_seconds)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            term: 0,
            lease_seconds: 10.0,
            aging_seconds: 300.0,
            stall_seconds: 300.0,
            stall_timeout_seconds: 0.0,
        }
    }
}
