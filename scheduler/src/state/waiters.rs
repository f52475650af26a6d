//! The requests that wait for the engine to give them leases.

use paceline_engine::{Lease, WaiterKey};
use rustc_hash::FxHashMap;
use tokio::sync::mpsc;

use super::commit::Commit;

/// A new lease. Its worker may hear of it once the commit is durable.
pub struct Grant {
    pub lease: Lease,
    pub commit: Commit,
}

/// The way back to each waiting request, by the key that the engine gave it.
#[derive(Default)]
pub struct Waiters(FxHashMap<WaiterKey, mpsc::UnboundedSender<Grant>>);

impl Waiters {
    /// Gives the channel on which the leases will come. Call [`Waiters::remove`] before dropping it.
    pub fn add(&mut self, waiter: WaiterKey) -> mpsc::UnboundedReceiver<Grant> {
        let (sender, receiver) = mpsc::unbounded_channel();
        self.0.insert(waiter, sender);
        receiver
    }

    /// Closes the waiter's channel.
    pub fn remove(&mut self, waiter: WaiterKey) {
        self.0.remove(&waiter);
    }

    pub(super) fn grant(&mut self, waiter: WaiterKey, grant: Grant) {
        if let Some(sender) = self.0.get(&waiter) {
            // This cannot fail, because a request removes its waiter before it drops the receiver.
            let _ = sender.send(grant);
        }
    }
}
