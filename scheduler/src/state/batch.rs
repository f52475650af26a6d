//! The changes that share the next commit.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
};

use paceline_engine::{JobKey, UserKey};
use tokio::sync::watch;

use super::{
    commit::{Commit, EndCause},
    watchers::{EndSignal, JobWatch},
};
use crate::store::Change;

/// Work that may be slow, and that starts when the batch which asked for it is on disk.
pub enum FollowUp {
    /// Fetch and count a job's items.
    Prepare {
        job: JobKey,
        user: UserKey,
        watch: JobWatch,
    },
    /// Make a job's result from its tally and its records.
    Conclude { job: JobKey, watch: JobWatch },
    /// Raise the alert for a job that has failed.
    ReportFailure { job: JobKey },
}

/// What one commit writes, and who hears of it afterwards.
#[derive(Default)]
pub struct Batch {
    /// The statements, in the order in which they run.
    pub changes: Vec<Change>,
    /// The jobs whose rows are written as they stand when the batch closes.
    pub jobs: BTreeMap<JobKey, JobWrite>,
    /// The users whose counts of ended jobs are written as they stand when the batch closes.
    pub users: BTreeSet<UserKey>,
    pub follow_ups: Vec<FollowUp>,
    /// The signals for those who watch the jobs that end in this batch.
    pub end_signals: Vec<EndSignal>,
    /// Tells every [`Commit`] of this batch that it is on disk.
    is_durable: watch::Sender<bool>,
}

/// How much of a job's row a batch writes.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum JobWrite {
    /// Other statements have written or deleted the row, so those who follow the job are only told.
    #[default]
    Nothing,
    Progress,
    ProgressAndTally,
}

impl Batch {
    /// Wakes those who wait for this batch's commit, or for the end of one of its jobs.
    pub fn announce_durable(&mut self) {
        self.is_durable.send_replace(true);
        for signal in self.end_signals.drain(..) {
            signal.send();
        }
    }
}

/// The batch that is being gathered, and its place in the order of commits.
pub struct OpenBatch {
    batch: Batch,
    /// The commit of the batch that was closed last, while that is on its way to the disk.
    in_flight: Commit,
    end_cause: EndCause,
}

impl OpenBatch {
    pub(super) fn new(end_cause: EndCause) -> Self {
        Self {
            batch: Batch::default(),
            in_flight: Commit::default(),
            end_cause,
        }
    }

    /// Adds statements to the next commit.
    pub fn write(&mut self, changes: impl IntoIterator<Item = Change>) {
        self.batch.changes.extend(changes);
    }

    /// Tells those who follow the job of the next commit, whose statements create or delete it.
    pub fn announce(&mut self, job: JobKey) {
        self.batch.jobs.entry(job).or_default();
    }

    /// Stores the job's progress with the next commit, and then tells those who follow the job.
    pub fn save_progress(&mut self, job: JobKey) {
        let write = self.batch.jobs.entry(job).or_default();
        *write = JobWrite::Progress.max(*write);
    }

    /// Stores the job's progress and its tally with the next commit, and then tells those who follow the job.
    pub fn save_tally(&mut self, job: JobKey) {
        self.batch.jobs.insert(job, JobWrite::ProgressAndTally);
    }

    /// Notes that a job leaves memory, so that its row cannot be written when the batch closes.
    /// Gives what was still to be written, which the caller must write at once.
    pub(super) fn take_job_write(&mut self, job: JobKey) -> JobWrite {
        mem::take(self.batch.jobs.entry(job).or_default())
    }

    pub(super) fn save_ended_counts(&mut self, user: UserKey) {
        self.batch.users.insert(user);
    }

    pub(super) fn add_follow_up(&mut self, follow_up: FollowUp) {
        self.batch.follow_ups.push(follow_up);
    }

    pub(super) fn add_end_signal(&mut self, signal: EndSignal) {
        self.batch.end_signals.push(signal);
    }

    pub(super) fn is_empty(&self) -> bool {
        let batch = &self.batch;
        batch.changes.is_empty() && batch.jobs.is_empty() && batch.follow_ups.is_empty()
    }

    /// The commit that covers everything that has happened so far.
    pub(super) fn commit(&self) -> Commit {
        if self.is_empty() {
            self.in_flight.clone()
        } else {
            self.next_commit()
        }
    }

    /// The commit of the open batch, even if that is still empty.
    pub(super) fn next_commit(&self) -> Commit {
        Commit::pending(self.batch.is_durable.subscribe(), self.end_cause.clone())
    }

    /// Gives the batch up for committing, and opens an empty one.
    pub(super) fn close(&mut self) -> Batch {
        self.in_flight = self.commit();
        mem::take(&mut self.batch)
    }

    /// Notes that the batch which was closed last is on disk.
    pub(super) fn note_durable(&mut self) {
        self.in_flight = Commit::default();
    }
}
