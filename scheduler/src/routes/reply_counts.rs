//! Counts replies by the class of their status, for the metrics.

use std::sync::atomic::{AtomicU64, Ordering};

/// The counts of replies since the process began, from 1xx to 5xx.
#[derive(Default)]
pub struct ReplyCounts([AtomicU64; 5]);

impl ReplyCounts {
    pub fn count(&self, status: u16) {
        let class = usize::from(status / 100).clamp(1, 5);
        self.0[class - 1].fetch_add(1, Ordering::Relaxed);
    }

    /// Gives the first digit of each class, with its count.
    pub fn by_class(&self) -> impl Iterator<Item = (u16, u64)> {
        (1..).zip(self.0.iter().map(|count| count.load(Ordering::Relaxed)))
    }
}
