//! The bytes that a job's files have moved, for its progress bar.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use paceline_client::Meter;

use super::units;

/// How far the items of a `transfer` job have been sent. Clones share the counts.
#[derive(Clone)]
pub struct SendingProgress {
    pub items: u64,
    bytes: u64,
    meter: Meter,
    added_items: Arc<AtomicU64>,
}

impl SendingProgress {
    pub fn new(items: u64, bytes: u64, meter: Meter) -> Self {
        Self {
            items,
            bytes,
            meter,
            added_items: Arc::default(),
        }
    }

    /// How many items the job has been given.
    pub fn added_items(&self) -> u64 {
        self.added_items.load(Ordering::Relaxed)
    }

    pub fn set_added_items(&self, items: u64) {
        self.added_items.store(items, Ordering::Relaxed);
    }

    pub fn fraction(&self) -> f64 {
        self.arrived_bytes() as f64 / self.bytes.max(1) as f64
    }

    pub fn text(&self) -> String {
        let arrived = units::bytes(self.arrived_bytes());
        format!("sent {arrived} of {}", units::bytes(self.bytes))
    }

    /// For when all has arrived.
    pub fn summary(&self) -> String {
        let mut summary = format!("uploaded {}", units::bytes(self.meter.sent_bytes()));
        if self.meter.skipped_bytes() > 0 {
            let skipped = units::bytes(self.meter.skipped_bytes());
            summary += &format!("; {skipped} were stored already");
        }
        summary
    }

    fn arrived_bytes(&self) -> u64 {
        (self.meter.sent_bytes() + self.meter.skipped_bytes()).min(self.bytes)
    }
}

/// How much of a job's returned files has come. Clones share the count.
#[derive(Clone, Default)]
pub struct ReceivedBytes(Arc<AtomicU64>);

impl ReceivedBytes {
    pub fn add(&self, bytes: u64) {
        self.0.fetch_add(bytes, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn text(&self) -> Option<String> {
        (self.get() > 0).then(|| format!("received {}", units::bytes(self.get())))
    }
}
