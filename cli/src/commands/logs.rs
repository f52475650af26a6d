//! What a job's items print: for `paceline logs`, and the standard error of each chunk as it ends for `run`.

use std::{
    collections::HashSet,
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

use paceline_client::{Client, Download};
use paceline_program::printable;
use paceline_protocol::{ChunkId, ChunkInfo, JobId, Outcome, Page};

use super::find::{Found, find};
use crate::{
    connection::RETRY_PERIOD,
    print::{self, Format, Progress},
};

const MIN_POLL_INTERVAL: Duration = Duration::from_secs(1);
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct LogsArgs {
    /// A job's id or a pipeline's
    id: JobId,
    /// Print all that the items print, standard output too, as it comes and until the job ends
    #[arg(short, long)]
    follow: bool,
}

impl LogsArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let pipeline = match find(client, &self.id).await? {
            Found::Job(status) => return self.print(client, &status.job.job_id, "", format).await,
            Found::Pipeline(pipeline) => pipeline,
        };
        for job in &pipeline.jobs {
            let name = job.name.as_deref().unwrap_or(job.job_id.as_str());
            if self.follow && !format.json {
                print::line(format_args!("== {name}"))?;
            }
            self.print(client, &job.job_id, &format!("{name}, "), format)
                .await?;
        }
        Ok(())
    }

    /// `prefix` starts the heading of each chunk.
    async fn print(
        &self,
        client: &Client,
        job: &JobId,
        prefix: &str,
        format: Format,
    ) -> anyhow::Result<()> {
        let log_format = ("format", if format.json { "jsonl" } else { "text" });
        if self.follow {
            let log = client
                .retrying_for(RETRY_PERIOD)
                .download_logs(job, &[log_format, ("follow", "true")]);
            // A job of a built-in type has no such log, and nor has one from an earlier release.
            if print_log(log, None).await? {
                return Ok(());
            }
        }
        let mut has_running_chunk = false;
        let print_if_ended = |chunk: ChunkInfo| {
            has_running_chunk |= chunk.outcome == Outcome::Running;
            print_chunk(&chunk, prefix, format)
        };
        ChunkPages::new(client, job).visit(print_if_ended).await?;
        // With `--json` each line is a chunk, and an entry of the log is not.
        if has_running_chunk && !format.json {
            let log = client.download_logs(job, &[log_format, ("running", "true")]);
            print_log(log, Some(format!("== {prefix}items that are running"))).await?;
        }
        Ok(())
    }
}

/// Prints a job's log as it comes, below the heading. It says whether there was anything.
async fn print_log(mut log: Download, mut heading: Option<String>) -> anyhow::Result<bool> {
    let mut last_byte = None;
    let mut out = io::stdout();
    while let Some(bytes) = log.next().await? {
        if let Some(heading) = heading.take() {
            print::line(heading)?;
        }
        if out.is_terminal() {
            out.write_all(printable::lines(String::from_utf8_lossy(&bytes)).as_bytes())?;
        } else {
            out.write_all(&bytes)?;
        }
        out.flush()?;
        last_byte = bytes.last().copied();
    }
    if last_byte.is_some_and(|byte| byte != b'\n') {
        print::line("")?;
    }
    Ok(last_byte.is_some())
}

fn print_chunk(chunk: &ChunkInfo, prefix: &str, format: Format) -> io::Result<()> {
    let mut texts = Vec::from_iter(&chunk.log);
    if let Some(error) = &chunk.error {
        texts.extend(&error.stdout);
        texts.extend(&error.stderr);
        texts.push(&error.message);
    }
    if texts.is_empty() {
        return Ok(());
    }
    if format.json {
        return print::json_text(&serde_json::json!(chunk).to_string());
    }
    print::line(format_args!(
        "== {prefix}items {}..{}, attempt {} on {}: {}",
        chunk.start,
        chunk.end,
        chunk.attempt,
        chunk.worker_name,
        print::variant_name(chunk.outcome)
    ))?;
    for text in texts {
        print::quoted(text.trim_end_matches('\n'))?;
    }
    Ok(())
}

/// Prints each chunk's standard error once, soon after the chunk ends.
pub struct LiveLogs<'a> {
    chunks: ChunkPages<'a>,
    /// The chunks whose logs have been printed.
    printed: HashSet<ChunkId>,
}

impl<'a> LiveLogs<'a> {
    pub fn new(client: &'a Client, job: &'a JobId) -> Self {
        Self {
            chunks: ChunkPages::new(client, job),
            printed: HashSet::new(),
        }
    }

    /// Keeps printing new logs, and returns only with an error.
    pub async fn follow(&mut self, progress: &Progress) -> anyhow::Error {
        let mut interval = MIN_POLL_INTERVAL;
        loop {
            tokio::time::sleep(interval).await;
            let began = Instant::now();
            if let Err(error) = self.print_new(progress).await {
                return error;
            }
            // A job with many chunks is slow to list, so polling is kept to about a tenth of the time.
            interval = (10 * began.elapsed()).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL);
        }
    }

    pub async fn print_new(&mut self, progress: &Progress) -> anyhow::Result<()> {
        let print_once = |chunk: ChunkInfo| {
            let Some(log) = chunk.log else { return Ok(()) };
            let is_new = self.printed.insert(chunk.chunk_id);
            if is_new {
                progress.suspend(|| print::verbatim_note(log.strip_suffix('\n').unwrap_or(&log)));
            }
            Ok(())
        };
        self.chunks.visit(print_once).await
    }
}

/// Reads the list of a job's chunks, more than once if need be.
struct ChunkPages<'a> {
    client: &'a Client,
    job: &'a JobId,
    /// Where the next visit starts. Every chunk before this cursor has been visited after it ended.
    unsettled_from: String,
}

impl<'a> ChunkPages<'a> {
    fn new(client: &'a Client, job: &'a JobId) -> Self {
        Self {
            client,
            job,
            unsettled_from: String::new(),
        }
    }

    /// Passes each chunk to `visitor`, but skips the pages that were visited before and cannot change.
    async fn visit(
        &mut self,
        mut visitor: impl FnMut(ChunkInfo) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let mut cursor = self.unsettled_from.clone();
        let mut have_all_ended = true;
        loop {
            let path = format!("/api/jobs/{}/chunks?limit=200&cursor={cursor}", self.job);
            let page: Page<ChunkInfo> = self.client.get(&path).await?;
            for chunk in page.items {
                have_all_ended &= chunk.outcome != Outcome::Running;
                visitor(chunk)?;
            }
            let Some(next) = page.next else { return Ok(()) };
            cursor = next;
            if have_all_ended {
                self.unsettled_from.clone_from(&cursor);
            }
        }
    }
}
