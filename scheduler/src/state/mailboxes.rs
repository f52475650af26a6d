//! What each worker has yet to hear, and which of its requests may still be answered with chunks.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use paceline_engine::{ChunkKey, WaiterKey, WorkerKey};
use rustc_hash::FxHashMap;
use tokio::sync::Notify;

/// A worker has a mailbox from its first heartbeat on. One that sends none would never empty it.
#[derive(Default)]
pub struct Mailboxes(FxHashMap<WorkerKey, Mailbox>);

#[derive(Default)]
pub struct Mailbox {
    /// The chunks whose leases the scheduler has ended.
    pub canceled: Vec<ChunkKey>,
    /// The chunks that the worker is asked to stop and report on. It is asked again with every reply, until each
    /// has ended.
    pub stopping: BTreeSet<ChunkKey>,
    /// Lines for the worker's log.
    pub notices: Vec<String>,
    /// The running chunks that the worker is asked to end early.
    pub recalled: BTreeSet<ChunkKey>,
    /// The reserved chunks that the worker is asked to give back. It is asked again with every reply,
    /// until each has started or ended.
    pub wanted_back: BTreeSet<ChunkKey>,
    /// Ends the wait of the worker's request, so that it is answered at once.
    pub wake: Arc<Notify>,
    /// The highest `sync_number` that the worker has sent.
    pub sync_number: u64,
    /// When the worker's latest `sync_worker` request came.
    pub synced_at: Option<Instant>,
    /// How often the worker has asked for the chunks that it missed.
    pub resends: u64,
    /// The worker's latest `sync_worker` request that waited for chunks.
    pub waiter: Option<WaiterKey>,
}

impl Mailboxes {
    /// Gives the worker's mailbox, which is made if it has none.
    pub fn open(&mut self, worker: WorkerKey) -> &mut Mailbox {
        self.0.entry(worker).or_default()
    }

    /// How often the worker has asked for the chunks that it missed.
    pub fn resends(&self, worker: WorkerKey) -> u64 {
        self.0.get(&worker).map_or(0, |mailbox| mailbox.resends)
    }

    /// When the worker's latest `sync_worker` request came.
    pub fn synced_at(&self, worker: WorkerKey) -> Option<Instant> {
        self.0.get(&worker)?.synced_at
    }

    pub(super) fn cancel(&mut self, worker: WorkerKey, chunk: ChunkKey) {
        self.post(worker, |mailbox| mailbox.canceled.push(chunk));
    }

    pub(super) fn stop(&mut self, worker: WorkerKey, chunk: ChunkKey) {
        // After a restart, the worker may not have been heard from yet.
        self.open(worker);
        self.post(worker, |mailbox| mailbox.stopping.extend([chunk]));
    }

    pub(super) fn notify(&mut self, worker: WorkerKey, notice: String) {
        self.post(worker, |mailbox| mailbox.notices.push(notice));
    }

    pub(super) fn recall(&mut self, worker: WorkerKey, chunk: ChunkKey) {
        self.post(worker, |mailbox| mailbox.recalled.extend([chunk]));
    }

    pub(super) fn take_back(&mut self, worker: WorkerKey, chunk: ChunkKey) {
        self.post(worker, |mailbox| mailbox.wanted_back.extend([chunk]));
    }

    /// Has the worker's request answered at once, as when the worker is to drain.
    pub(super) fn wake(&mut self, worker: WorkerKey) {
        self.post(worker, |_| {});
    }

    pub(super) fn remove(&mut self, worker: WorkerKey) {
        self.0.remove(&worker);
    }

    fn post(&mut self, worker: WorkerKey, add_news: impl FnOnce(&mut Mailbox)) {
        if let Some(mailbox) = self.0.get_mut(&worker) {
            add_news(mailbox);
            mailbox.wake.notify_one();
        }
    }
}
