//! Counts bytes for a progress bar.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

/// How far some uploads have come. Clones share the counts.
#[derive(Clone, Default)]
pub struct Meter {
    sent: Arc<AtomicU64>,
    skipped: Arc<AtomicU64>,
}

impl Meter {
    /// What has been sent. Bytes that had to be sent again count once.
    pub fn sent_bytes(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }

    /// What did not have to be sent, since the scheduler had it.
    pub fn skipped_bytes(&self) -> u64 {
        self.skipped.load(Ordering::Relaxed)
    }

    pub fn skip(&self, bytes: u64) {
        self.skipped.fetch_add(bytes, Ordering::Relaxed);
    }

    pub(super) fn for_one_file(&self) -> FileMeter {
        FileMeter {
            total: self.sent.clone(),
            own: Arc::default(),
        }
    }
}

/// One file's part of [`Meter::sent_bytes`].
#[derive(Clone)]
pub(super) struct FileMeter {
    total: Arc<AtomicU64>,
    own: Arc<AtomicU64>,
}

impl FileMeter {
    pub fn bytes(&self) -> u64 {
        self.own.load(Ordering::Relaxed)
    }

    pub fn add(&self, bytes: u64) {
        self.own.fetch_add(bytes, Ordering::Relaxed);
        self.total.fetch_add(bytes, Ordering::Relaxed);
    }

    /// Corrects the count to what is known to have arrived.
    pub fn set(&self, bytes: u64) {
        let old = self.own.swap(bytes, Ordering::Relaxed);
        self.total
            .fetch_add(bytes.wrapping_sub(old), Ordering::Relaxed);
    }
}
