//! What the parts of a run share: its job, and the tasks that have been added to it and have not ended.

use std::{
    collections::{HashMap, HashSet},
    sync::{Mutex, MutexGuard},
};

use paceline_client::{Client, Transfers};
use paceline_parallel::backend::{Event, EventSink, SentFile};
use paceline_protocol::{ChunkId, JobId};

use crate::connection::{self, RETRY_PERIOD};

pub struct Run {
    /// It waits out a scheduler's restart.
    pub client: Client,
    pub transfers: Transfers,
    pub job: JobId,
    events: EventSink,
    /// By their positions in the job.
    pending: Mutex<HashMap<u64, PendingTask>>,
    /// The warnings that have been given.
    warnings: Mutex<HashSet<String>>,
}

pub struct PendingTask {
    pub number: u64,
    /// What it must bring back. Those that it was sent too may be unchanged, and then do not come.
    pub returned_files: Vec<SentFile>,
    pub sent_files: Vec<SentFile>,
    pub sent_bytes: u64,
    /// What has been passed on of its output while it ran.
    pub shown: Option<Shown>,
}

/// The start of the output of one attempt at a task.
pub struct Shown {
    pub chunk_id: ChunkId,
    pub stdout_bytes: u64,
    pub stderr_bytes: u64,
}

impl Run {
    pub fn new(client: &Client, job: JobId, events: EventSink) -> Self {
        Self {
            client: client.retrying_for(RETRY_PERIOD),
            transfers: connection::transfers(client, Some(&job)),
            job,
            events,
            pending: Mutex::default(),
            warnings: Mutex::default(),
        }
    }

    pub fn pending(&self) -> MutexGuard<'_, HashMap<u64, PendingTask>> {
        self.pending.lock().expect("no holder of the lock panics")
    }

    /// It blocks this task, and no other, while printing is far behind.
    pub fn send(&self, event: Event) {
        tokio::task::block_in_place(|| (self.events)(event));
    }

    /// Each text is given once.
    pub fn warn(&self, text: &str) {
        let is_new = self
            .warnings
            .lock()
            .expect("no holder of the lock panics")
            .insert(text.into());
        if is_new {
            self.send(Event::Warning(paceline_program::printable::line(text)));
        }
    }
}
