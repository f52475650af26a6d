//! The operator's choices.

use crate::time::{Micros, micros};

/// The times that the operator can set.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How long a lease, and a worker's presence, last without a word from the worker.
    pub lease_seconds: f64,
    /// How long a job waits before it counts as one priority level higher.
    pub aging_seconds: f64,
    /// How long a running job may finish nothing before it is reported as stalled.
    pub stall_seconds: f64,
}

impl Settings {
    /// When a lease that is renewed now runs out.
    pub(crate) fn lease_end(&self, now: Micros) -> Micros {
        now + micros(self.lease_seconds)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            lease_seconds: 10.0,
            aging_seconds: 300.0,
            stall_seconds: 300.0,
        }
    }
}
