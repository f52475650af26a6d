//! The changes that share the next commit, and ways to wait for it.

use std::collections::{BTreeMap, BTreeSet};

use paceline_engine::{JobKey, UserKey};
use tokio::sync::watch;

use super::duties::Duty;
use crate::store::Change;

#[derive(Default)]
pub struct Batch {
    pub changes: Vec<Change>,
    /// Jobs whose progress is to be stored as it stands at the cut, and whether their tally is too.
    pub jobs: BTreeMap<JobKey, bool>,
    /// Users whose counts of ended jobs have changed.
    pub users: BTreeSet<UserKey>,
    /// What starts once the batch is on disk.
    pub duties: Vec<Duty>,
    /// Those who watch jobs that end in this batch.
    pub ended: Vec<watch::Sender<bool>>,
    pub committed: watch::Sender<bool>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.jobs.is_empty() && self.duties.is_empty()
    }

    pub fn touch(&mut self, job: JobKey) -> &mut bool {
        self.jobs.entry(job).or_default()
    }
}

/// A claim on a batch's commit. The default is for one that has happened.
#[derive(Clone, Default)]
pub struct Ticket(Option<watch::Receiver<bool>>);

impl Ticket {
    pub(super) fn of(batch: &Batch) -> Self {
        Self(Some(batch.committed.subscribe()))
    }

    /// Holds true once the batch is on disk.
    pub(super) fn into_receiver(self) -> watch::Receiver<bool> {
        self.0.unwrap_or_else(|| watch::channel(true).1)
    }

    pub(super) async fn honoured(self) -> bool {
        match self.0 {
            Some(mut committed) => committed.wait_for(|&committed| committed).await.is_ok(),
            None => true,
        }
    }
}

/// Follows one run of a job through its commits. A job that is retried needs a new watch.
#[derive(Clone)]
pub struct Watch(pub(super) watch::Receiver<bool>);

impl Watch {
    /// Whether the job's end is on disk.
    pub fn has_ended(&self) -> bool {
        *self.0.borrow()
    }

    /// Waits for a commit that this watch has not seen. False if there will be none.
    pub async fn changed(&mut self) -> bool {
        self.0.changed().await.is_ok()
    }

    /// Returns when the job's end is on disk, or the term is over.
    pub async fn until_ended(&mut self) {
        let _ = self.0.wait_for(|&ended| ended).await;
    }
}
