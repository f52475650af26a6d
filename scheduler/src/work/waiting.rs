//! A request that waits for the engine to give it leases.

use std::sync::Arc;

use paceline_engine::{Micros, WaiterKey, Wanted, WorkerKey};
use tokio::sync::mpsc;

use super::outgoing::Outgoing;
use crate::state::{Commit, Grant, State, Term};

/// A request's place in the engine's line. It leaves the line when it is dropped, for whatever reason.
///
/// Dropping it takes the state lock, so it must not be dropped inside [`Term::change`].
pub struct Waiting<'a> {
    term: &'a Term,
    /// `None` once it has left the line.
    waiter: Option<WaiterKey>,
    grants: mpsc::UnboundedReceiver<Grant>,
    /// The leases that it has got.
    pub outgoing: Outgoing<'a>,
    /// The commit that holds the last of those.
    commit: Commit,
}

impl<'a> Waiting<'a> {
    pub fn begin(
        term: &'a Arc<Term>,
        state: &mut State,
        now: Micros,
        worker: WorkerKey,
        wanted: Wanted,
    ) -> Self {
        let waiter = state.engine.wait(now, worker, wanted);
        Self {
            term,
            waiter: Some(waiter),
            grants: state.waiters.add(waiter),
            outgoing: Outgoing::new(term, state, worker),
            commit: Commit::default(),
        }
    }

    pub fn waiter(&self) -> Option<WaiterKey> {
        self.waiter
    }

    /// Returns when it has got a lease, or will get none. It is safe to cancel.
    pub async fn answered(&mut self) {
        if let Some(grant) = self.grants.recv().await {
            self.keep(grant);
        }
    }

    /// Leaves the line, and gives the commit that holds its leases.
    pub fn stop(&mut self) -> Commit {
        if let Some(waiter) = self.waiter.take() {
            // This fails only if the term is over, and then there is no line.
            let _ = self.term.change(|state, _| {
                state.stop_waiting(self.outgoing.worker(), waiter);
                Ok(())
            });
        }
        while let Ok(grant) = self.grants.try_recv() {
            self.keep(grant);
        }
        self.commit.clone()
    }

    fn keep(&mut self, grant: Grant) {
        self.outgoing.leases.push(grant.lease);
        self.commit = grant.commit;
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        // A panic may be unwinding through the state lock, and ends the term anyway.
        if !std::thread::panicking() {
            self.stop();
        }
    }
}
