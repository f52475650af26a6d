//! Sends the large files that an item returns, while the chunk's next items run.

use std::{collections::VecDeque, io, path::PathBuf, sync::Arc};

use paceline_protocol::UploadId;
use paceline_usercode::Folder;
use paceline_workload::Link;
use tokio::sync::oneshot;

/// The next item waits if the files of more than one item, and more than this, are on their way.
const BEHIND_BYTES: u64 = 1 << 20;
const MOST_ITEMS_BEHIND: usize = 8;

/// The large files of one execution, out of its command's reach.
pub struct Batch {
    /// It holds the files, and goes when they have been sent.
    pub folder: Folder,
    pub paths: Vec<PathBuf>,
    pub bytes: u64,
}

#[derive(Default)]
pub struct Uploads {
    /// Oldest first.
    running: VecDeque<Running>,
    /// The ids of the files that have arrived, in the order in which they were added.
    ids: Vec<UploadId>,
    failure: Option<io::Error>,
}

struct Running {
    ids: oneshot::Receiver<io::Result<Vec<UploadId>>>,
    bytes: u64,
}

impl Uploads {
    pub fn start(&mut self, batch: Batch, link: Arc<dyn Link>) {
        let (sender, ids) = oneshot::channel();
        let bytes = batch.bytes;
        paceline_background::handle().spawn_blocking(move || {
            let _ = sender.send(link.upload_all(&batch.paths));
            drop(batch.folder);
        });
        self.running.push_back(Running { ids, bytes });
    }

    pub fn is_done(&self) -> bool {
        self.running.is_empty()
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Waits until few enough files are on their way. So a slow link slows the slot, and counts in its speed.
    pub async fn catch_up(&mut self) {
        while self.is_far_behind() {
            let oldest = self.running.front_mut().expect("an upload");
            let outcome = (&mut oldest.ids).await;
            self.running.pop_front();
            self.note(outcome);
        }
    }

    /// Gives the ids of all the files. It blocks unless they [are done](Self::is_done).
    pub fn finish(mut self) -> io::Result<Vec<UploadId>> {
        while let Some(oldest) = self.running.pop_front() {
            self.note(oldest.ids.blocking_recv());
        }
        self.failure.map_or(Ok(self.ids), Err)
    }

    fn is_far_behind(&self) -> bool {
        let bytes: u64 = self.running.iter().map(|it| it.bytes).sum();
        let items = self.running.len();
        items >= MOST_ITEMS_BEHIND || (items > 1 && bytes > BEHIND_BYTES)
    }

    fn note(&mut self, outcome: Result<io::Result<Vec<UploadId>>, oneshot::error::RecvError>) {
        match outcome.map_err(io::Error::other).flatten() {
            Ok(ids) => self.ids.extend(ids),
            Err(error) => self.failure = self.failure.take().or(Some(error)),
        }
    }
}
