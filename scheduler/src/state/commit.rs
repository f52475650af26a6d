//! Waiting until a change is on disk.

use std::sync::{Arc, OnceLock};

use tokio::{runtime::Handle, sync::watch};

use crate::refusal::{Refusal, Result};

/// Why the term has ended. It is set once, and every clone sees it.
#[derive(Clone, Default)]
pub struct EndCause(Arc<OnceLock<String>>);

impl EndCause {
    /// The first cause stands.
    pub fn set(&self, cause: String) {
        let _ = self.0.set(cause);
    }

    pub fn is_set(&self) -> bool {
        self.0.get().is_some()
    }

    pub fn text(&self) -> &str {
        self.0
            .get()
            .map_or("the scheduler is stopping", String::as_str)
    }

    pub fn refusal(&self) -> Refusal {
        Refusal::unavailable(self.text())
    }
}

/// The commit of one batch, which also covers all earlier batches. The default is durable already.
#[derive(Clone, Default)]
pub struct Commit(Option<PendingCommit>);

#[derive(Clone)]
struct PendingCommit {
    /// Becomes true when the batch is on disk. Its sender is dropped if the term ends first.
    is_durable: watch::Receiver<bool>,
    end_cause: EndCause,
}

impl Commit {
    pub(super) fn pending(is_durable: watch::Receiver<bool>, end_cause: EndCause) -> Self {
        Self(Some(PendingCommit {
            is_durable,
            end_cause,
        }))
    }

    /// Returns when the batch is on disk. Fails if the term ends first.
    pub async fn wait_until_durable(self) -> Result<()> {
        let Some(mut pending) = self.0 else {
            return Ok(());
        };
        match pending.is_durable.wait_for(|&durable| durable).await {
            Ok(_) => Ok(()),
            Err(_) => Err(pending.end_cause.refusal()),
        }
    }

    /// Gives a channel that holds true once the batch is on disk.
    pub(super) fn into_receiver(self) -> watch::Receiver<bool> {
        match self.0 {
            Some(pending) => pending.is_durable,
            None => watch::channel(true).1,
        }
    }
}

/// The outcome of a change that has been made in memory, and may not be on disk yet.
pub struct Changed<T> {
    /// What the change's closure returned.
    pub value: T,
    /// Covers this change and everything that happened before it.
    pub commit: Commit,
}

impl<T> Changed<T> {
    /// Gives the value when the change is on disk. Fails if the term ends first.
    pub async fn wait_until_durable(self) -> Result<T> {
        self.commit.wait_until_durable().await?;
        Ok(self.value)
    }

    /// Blocks on [`Changed::wait_until_durable`]. Call it on one of the runtime's blocking threads.
    pub fn block_until_durable(self) -> Result<T> {
        Handle::current().block_on(self.wait_until_durable())
    }
}
