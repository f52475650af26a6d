//! What a job's chunks wrote to standard error: afterwards for `paceline logs`, and as they end for `run`.

use std::{
    collections::HashSet,
    io,
    time::{Duration, Instant},
};

use paceline_client::Client;
use paceline_protocol::{ChunkId, ChunkInfo, JobId, Outcome, Page};

use super::{
    Format,
    jobs::{Found, find},
};
use crate::print::{self, Progress};

const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Logs {
    /// A job's id or a pipeline's
    id: JobId,
}

impl Logs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let jobs = match find(client, &self.id).await? {
            Found::Job(_) => vec![(self.id, String::new())],
            Found::Pipeline(pipeline) => Vec::from_iter(pipeline.jobs.into_iter().map(|job| {
                let name = job.name.unwrap_or_else(|| job.job_id.to_string());
                (job.job_id, format!("{name}, "))
            })),
        };
        for (job, heading) in &jobs {
            Chunks::new(client, job)
                .each(|chunk| print_chunk(&chunk, heading, format))
                .await?;
        }
        Ok(())
    }
}

fn print_chunk(chunk: &ChunkInfo, heading: &str, format: Format) -> io::Result<()> {
    let error = chunk
        .error
        .iter()
        .flat_map(|error| error.stderr.iter().chain([&error.message]));
    let texts: Vec<_> = chunk.log.iter().chain(error).collect();
    match &texts[..] {
        [] => Ok(()),
        _ if format.json => print::line(serde_json::json!(chunk)),
        _ => {
            let ChunkInfo {
                start,
                end,
                worker_name,
                attempt,
                outcome,
                ..
            } = chunk;
            print::line(format_args!(
                "== {heading}items {start}..{end}, attempt {attempt} on {worker_name}: {}",
                print::name(outcome)
            ))?;
            texts
                .iter()
                .try_for_each(|text| print::line(text.trim_end_matches('\n')))
        }
    }
}

pub struct LiveLogs<'a> {
    chunks: Chunks<'a>,
    printed: HashSet<ChunkId>,
}

impl<'a> LiveLogs<'a> {
    pub fn new(client: &'a Client, job: &'a JobId) -> Self {
        Self {
            chunks: Chunks::new(client, job),
            printed: HashSet::new(),
        }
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
        let print = |chunk: ChunkInfo| {
            if let Some(log) = chunk.log.filter(|_| self.printed.insert(chunk.chunk_id)) {
                progress.beside(|| print::note(log.strip_suffix('\n').unwrap_or(&log)));
            }
            Ok(())
        };
        self.chunks.each(print).await
    }
}

struct Chunks<'a> {
    client: &'a Client,
    job: &'a JobId,
    /// Every chunk before this page has been seen to have ended.
    cursor: String,
}

impl<'a> Chunks<'a> {
    fn new(client: &'a Client, job: &'a JobId) -> Self {
        Self {
            client,
            job,
            cursor: String::new(),
        }
    }

    /// Gives the chunks, less the pages that can no longer change and were given before.
    async fn each(
        &mut self,
        mut each: impl FnMut(ChunkInfo) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let (mut next, mut have_all_ended) = (Some(self.cursor.clone()), true);
        while let Some(from) = next {
            let path = format!("/api/jobs/{}/chunks?limit=200&cursor={from}", self.job);
            let page: Page<ChunkInfo> = self.client.get(&path).await?;
            have_all_ended &= page
                .items
                .iter()
                .all(|chunk| chunk.outcome != Outcome::Running);
            page.items.into_iter().try_for_each(&mut each)?;
            next = page.next;
            if let Some(next) = next.as_ref().filter(|_| have_all_ended) {
                self.cursor.clone_from(next);
            }
        }
        Ok(())
    }
}
