//! How many transfers go on at once. A few large files fill any link, but small ones must overlap their round trips.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const DOWNLOADS: usize = 8;
/// An upload takes one share for each [`SHARE_BYTES`], and at most [`MOST_SHARES`].
const UPLOAD_SHARES: usize = 12;
const SHARE_BYTES: u64 = 128 << 10;
const MOST_SHARES: u64 = 4;
/// A proxy that refuses a body of this size is taken to refuse them all.
const SMALLEST_BODY_BYTES: u64 = 64 << 10;

/// Clones share the limits.
#[derive(Clone)]
pub struct TransferLimits {
    downloads: Arc<Semaphore>,
    uploads: Arc<Semaphore>,
    /// The most that one request to the scheduler carries. It shrinks to fit a proxy's limit.
    body_bytes: Arc<AtomicU64>,
}

impl Default for TransferLimits {
    fn default() -> Self {
        Self {
            downloads: Arc::new(Semaphore::new(DOWNLOADS)),
            uploads: Arc::new(Semaphore::new(UPLOAD_SHARES)),
            body_bytes: Arc::new(AtomicU64::new(u64::MAX)),
        }
    }
}

impl TransferLimits {
    pub async fn start_download(&self) -> OwnedSemaphorePermit {
        let permit = self.downloads.clone().acquire_owned().await;
        permit.expect("the semaphore is never closed")
    }

    pub(super) async fn start_upload(&self, bytes: u64) -> OwnedSemaphorePermit {
        let shares = (bytes / SHARE_BYTES).clamp(1, MOST_SHARES);
        let permit = self.uploads.clone().acquire_many_owned(shares as u32).await;
        permit.expect("the semaphore is never closed")
    }

    pub(super) fn body_bytes(&self) -> u64 {
        self.body_bytes.load(Ordering::Relaxed)
    }

    /// Notes that a proxy has refused a body of this size. Gives whether a smaller one is worth trying.
    pub(super) fn shrink_bodies(&self, refused_bytes: u64) -> bool {
        let smaller = (refused_bytes / 4).max(SMALLEST_BODY_BYTES);
        self.body_bytes.fetch_min(smaller, Ordering::Relaxed);
        smaller < refused_bytes
    }
}
