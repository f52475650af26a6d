//! Lets requests wait for a job's next commit, or for its end.

use paceline_engine::JobKey;
use rustc_hash::FxHashMap;
use tokio::sync::watch;

use super::commit::Commit;

/// Follows a job through its commits until it ends. A job that is retried needs a new watch.
#[derive(Clone)]
pub struct JobWatch {
    /// Is sent a value after each of the job's commits: true after the last, and false after the others.
    has_ended: watch::Receiver<bool>,
}

impl JobWatch {
    /// A watch on a job whose end is on disk.
    pub(super) fn ended() -> Self {
        Self::ending_with(Commit::default())
    }

    /// A watch on a job whose end is on disk once this commit is.
    pub(super) fn ending_with(commit: Commit) -> Self {
        Self {
            has_ended: commit.into_receiver(),
        }
    }

    /// A watch that began after the term's end, and so will hear nothing.
    pub(super) fn disconnected() -> Self {
        let (_, has_ended) = watch::channel(false);
        Self { has_ended }
    }

    /// Whether the job's end is on disk.
    pub fn has_ended(&self) -> bool {
        *self.has_ended.borrow()
    }

    /// Waits for a commit that this watch has not seen. Gives false if there will be none.
    pub async fn changed(&mut self) -> bool {
        self.has_ended.changed().await.is_ok()
    }

    /// Returns when the job's end is on disk, or the term is over.
    pub async fn until_ended(&mut self) {
        let _ = self.has_ended.wait_for(|&ended| ended).await;
    }
}

/// Tells a job's watches that its end is on disk.
pub struct EndSignal(watch::Sender<bool>);

impl EndSignal {
    pub fn send(self) {
        self.0.send_replace(true);
    }
}

/// The sending side of the watches, for each job in the engine that has any.
#[derive(Default)]
pub struct Watchers(FxHashMap<JobKey, watch::Sender<bool>>);

impl Watchers {
    /// Whether the job has gone on without ending since this watch began.
    pub fn is_current(&self, job: JobKey, watch: &JobWatch) -> bool {
        self.0
            .get(&job)
            .is_some_and(|sender| sender.subscribe().same_channel(&watch.has_ended))
    }

    pub(super) fn subscribe(&mut self, job: JobKey) -> JobWatch {
        JobWatch {
            has_ended: self.0.entry(job).or_default().subscribe(),
        }
    }

    /// Wakes the job's watches after a commit, and forgets the job if none is left.
    pub(super) fn announce_progress(&mut self, job: JobKey) {
        let Some(sender) = self.0.get(&job) else {
            return;
        };
        if sender.send(false).is_err() {
            self.0.remove(&job);
        }
    }

    /// Forgets a job that has ended. Send the signal when that end is on disk.
    pub(super) fn remove(&mut self, job: JobKey) -> Option<EndSignal> {
        self.0.remove(&job).map(EndSignal)
    }
}
