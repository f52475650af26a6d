//! Fetches the inputs of a `transfer` chunk's items, a little ahead of the item that runs.

use std::{
    collections::VecDeque,
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use paceline_usercode::{FileSet, Workspace, entry::Entry};
use paceline_workload::Link;
use tokio::sync::oneshot;

/// Inputs are fetched ahead until they come to this much. One always is, however large.
const AHEAD_BYTES: u64 = 512 << 10;
const MOST_ITEMS_AHEAD: u64 = 8;

/// Dropping it stops the fetching.
pub struct Inputs {
    /// For each of the chunk's items.
    entries: Vec<Arc<[Entry]>>,
    link: Arc<dyn Link>,
    /// The fetches of the items from `taken` on.
    fetches: VecDeque<oneshot::Receiver<io::Result<Fetched>>>,
    taken: usize,
    /// The size of the largest input so far, which stands for that of the next ones.
    largest_bytes: Option<u64>,
    /// How long the first input took to fetch.
    pub first_fetch_time: Duration,
    is_dropped: Arc<AtomicBool>,
}

struct Fetched {
    files: FileSet,
    bytes: u64,
    took: Duration,
}

impl Inputs {
    /// Starts to fetch the first item's input.
    pub fn new(entries: Vec<Arc<[Entry]>>, link: Arc<dyn Link>, workspace: &Workspace) -> Self {
        let mut inputs = Self {
            entries,
            link,
            fetches: VecDeque::new(),
            taken: 0,
            largest_bytes: None,
            first_fetch_time: Duration::ZERO,
            is_dropped: Arc::default(),
        };
        inputs.fetch_ahead(workspace);
        inputs
    }

    /// Starts the fetches that are due.
    pub fn fetch_ahead(&mut self, workspace: &Workspace) {
        let ahead = self.largest_bytes.map_or(1, |bytes| {
            (AHEAD_BYTES / bytes.max(1)).clamp(1, MOST_ITEMS_AHEAD)
        });
        while self.fetches.len() < ahead as usize
            && let Some(entries) = self.entries.get(self.taken + self.fetches.len())
        {
            let fetch = self.start_fetch(workspace.file_set(entries.clone()));
            self.fetches.push_back(fetch);
        }
    }

    /// Whether the next item's input is large and is here or on its way. To give that item back would waste it.
    pub fn has_large_next(&self) -> bool {
        !self.fetches.is_empty() && self.largest_bytes > Some(AHEAD_BYTES / 2)
    }

    /// Waits for the next item's input.
    pub async fn next(&mut self, workspace: &Workspace) -> io::Result<FileSet> {
        if self.fetches.is_empty() {
            self.fetch_ahead(workspace);
        }
        let fetch = self.fetches.pop_front();
        let fetch = fetch.ok_or_else(|| io::Error::other("an item has no input"))?;
        self.taken += 1;
        let fetched = fetch.await.map_err(io::Error::other)??;
        if self.taken == 1 {
            self.first_fetch_time = fetched.took;
        }
        self.largest_bytes = self.largest_bytes.max(Some(fetched.bytes));
        Ok(fetched.files)
    }

    fn start_fetch(&self, files: FileSet) -> oneshot::Receiver<io::Result<Fetched>> {
        let (sender, receiver) = oneshot::channel();
        let link = self.link.clone();
        let is_dropped = self.is_dropped.clone();
        paceline_background::handle().spawn_blocking(move || {
            let began = Instant::now();
            let bytes = files.fetch(&*link, &|| is_dropped.load(Ordering::Relaxed));
            let took = began.elapsed();
            let _ = sender.send(bytes.map(|bytes| Fetched { files, bytes, took }));
        });
        receiver
    }
}

impl Drop for Inputs {
    fn drop(&mut self) {
        self.is_dropped.store(true, Ordering::Relaxed);
    }
}
