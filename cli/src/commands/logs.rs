//! Passes on the standard error of a command's items, as each chunk ends.

use std::{
    collections::HashSet,
    time::{Duration, Instant},
};

use paceline_client::Client;
use paceline_protocol::{ChunkId, ChunkInfo, JobId, Outcome, Page};

use crate::print::{self, Progress};

const LOOK_EVERY: Duration = Duration::from_secs(1);

pub struct Logs<'a> {
    client: &'a Client,
    job: &'a JobId,
    /// Every chunk before this page has been printed.
    cursor: String,
    printed: HashSet<ChunkId>,
}

impl<'a> Logs<'a> {
    pub fn new(client: &'a Client, job: &'a JobId) -> Self {
        Self { client, job, cursor: String::new(), printed: HashSet::new() }
    }

    /// Returns only with a fault.
    pub async fn follow(&mut self, progress: &Progress) -> anyhow::Error {
        let mut pause = LOOK_EVERY;
        loop {
            tokio::time::sleep(pause).await;
            let began = Instant::now();
            if let Err(fault) = self.print_new(progress).await {
                return fault;
            }
            pause = LOOK_EVERY.max(10 * began.elapsed()).min(30 * LOOK_EVERY);
        }
    }

    pub async fn print_new(&mut self, progress: &Progress) -> anyhow::Result<()> {
        let (mut next, mut have_all_ended) = (Some(self.cursor.clone()), true);
        while let Some(from) = next {
            let path = format!("/api/jobs/{}/chunks?limit=200&cursor={from}", self.job);
            let page: Page<ChunkInfo> = self.client.get(&path).await?;
            for chunk in page.items {
                have_all_ended &= chunk.outcome != Outcome::Running;
                if let Some(log) = chunk.log.filter(|_| self.printed.insert(chunk.chunk_id)) {
                    progress.beside(|| print::note(log.strip_suffix('\n').unwrap_or(&log)));
                }
            }
            next = page.next;
            if let Some(next) = next.as_ref().filter(|_| have_all_ended) {
                self.cursor.clone_from(next);
            }
        }
        Ok(())
    }
}
