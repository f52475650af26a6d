//! Follows the job's stream of endings, and passes each task's output and exit on.

use std::{
    io::{self, Cursor, Read, Write},
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use anyhow::{Context, bail};
use paceline_client::Lines;
use paceline_command::{Ending as JobEnding, Execution, Piece, TaskFailure};
use paceline_parallel::backend::{Captured, Ending, Event, Exit};
use paceline_protocol::{Base64, Status};
use paceline_usercode::Content;
use tokio::task::block_in_place;

use super::{
    pending::{PendingTask, Run},
    returned_files::ReturnedFiles,
};
use crate::temporary::TemporaryFile;

/// A task's output that is larger waits on disk for its turn to be printed.
const MEMORY_BYTES: u64 = 1 << 20;
/// The exit code of a task that has none, since it never ran or its worker died.
const NO_EXIT_CODE: i32 = 255;
const SIGTERM: i32 = 15;

pub async fn follow(run: Arc<Run>) -> anyhow::Result<()> {
    let query = [("format", "endings"), ("follow", "true")];
    let mut lines = Lines::new(run.client.download_output(&run.job, &query));
    while let Some(line) = lines.next_line().await? {
        let JobEnding {
            index,
            piece,
            failure,
        } = serde_json::from_slice(&line)?;
        match (piece, failure) {
            (Some(piece), failure) => pass_on_piece(&run, index, piece, failure).await?,
            (None, Some(failure)) => pass_on_bare_failure(&run, index, failure)?,
            (None, None) => bail!("the scheduler says nothing of how task {index} ended"),
        }
    }
    let job = run.client.job_status(&run.job, 0.0).await?.job;
    let has_run_all =
        job.status != Status::Canceled && job.items_total.is_some() && run.pending().is_empty();
    if !has_run_all {
        let cause = job
            .error
            .map(|error| format!(": {error}"))
            .unwrap_or_default();
        bail!("job {} ended early, as {}{cause}", run.job, job.status);
    }
    Ok(())
}

fn take_pending(run: &Run, index: u64) -> anyhow::Result<PendingTask> {
    let task = run.pending().remove(&index);
    task.with_context(|| format!("job {} has an item {index} that is not this run's", run.job))
}

async fn pass_on_piece(
    run: &Run,
    index: u64,
    piece: Piece,
    failure: Option<TaskFailure>,
) -> anyhow::Result<()> {
    let ran = piece
        .for_parallel
        .context("a result lacks its standard error")?;
    for warning in piece.warnings.shown() {
        run.warn(warning);
    }
    for note in piece.not_returned.shown() {
        run.warn(&format!("not returned: {note}"));
    }
    let mut stdout = fetch(run, piece.stdout).await?;
    let mut stderr = fetch(run, ran.stderr).await?;
    let mut returned = ReturnedFiles {
        files: piece.returned.files.into_iter(),
        folders: piece.returned.folders.into_iter(),
        packed: fetch(run, piece.returned.content).await?,
    };
    let executions: Vec<_> = Execution::each(&piece.executions).copied().collect();
    for (index, execution) in (index..).zip(executions) {
        let task = take_pending(run, index)?;
        let returned_bytes = returned.save_next(run, &task, &execution).await?;
        let shown = task.shown.filter(|shown| shown.chunk_id == ran.chunk_id);
        let (shown_stdout, shown_stderr) =
            shown.map_or((0, 0), |it| (it.stdout_bytes, it.stderr_bytes));
        run.send(Event::Ended(Box::new(Ending {
            number: task.number,
            worker_name: Some(ran.worker_name.clone()),
            started_at: UNIX_EPOCH + Duration::from_micros(execution.started_at),
            took: Duration::from_micros(execution.microseconds),
            exit: failure.as_ref().map_or(Exit::Code(0), |failure| {
                exit_of(failure, execution.timed_out)
            }),
            stdout: capture(&mut stdout, execution.stdout_bytes, shown_stdout)?,
            stderr: capture(&mut stderr, execution.stderr_bytes, shown_stderr)?,
            sent_bytes: task.sent_bytes,
            returned_bytes,
        })));
    }
    Ok(())
}

/// For a task that has no output to show.
fn pass_on_bare_failure(run: &Run, index: u64, failure: TaskFailure) -> anyhow::Result<()> {
    let task = take_pending(run, index)?;
    run.warn(&format!(
        "task {} failed on {}: {}",
        task.number, failure.worker_name, failure.message
    ));
    run.send(Event::Ended(Box::new(Ending {
        number: task.number,
        exit: exit_of(&failure, false),
        worker_name: Some(failure.worker_name),
        started_at: SystemTime::now(),
        took: Duration::ZERO,
        stdout: Captured::Bytes(Vec::new()),
        stderr: Captured::Bytes(Vec::new()),
        sent_bytes: task.sent_bytes,
        returned_bytes: 0,
    })));
    Ok(())
}

fn exit_of(failure: &TaskFailure, has_timed_out: bool) -> Exit {
    match (failure.signal, failure.exit_code) {
        (signal, _) if has_timed_out => Exit::TimedOut(signal.unwrap_or(SIGTERM)),
        (Some(signal), _) => Exit::Signal(signal),
        (None, exit_code) => Exit::Code(exit_code.unwrap_or(NO_EXIT_CODE)),
    }
}

/// An upload is downloaded whole, so that its hash has been checked before any of it is printed.
async fn fetch(run: &Run, content: Content) -> anyhow::Result<Box<dyn Read + Send>> {
    let upload_id = match content {
        Content::Base64(Base64(bytes)) => return Ok(Box::new(Cursor::new(bytes))),
        Content::Upload { upload_id, .. } => upload_id,
    };
    let mut download = run.transfers.download(&upload_id).await?;
    let mut file = TemporaryFile::new()?;
    while let Some(bytes) = download.next_bytes().await? {
        block_in_place(|| file.write_all(&bytes))?;
    }
    Ok(Box::new(file.into_file()?))
}

/// Takes one task's bytes from a chunk's output, and leaves out the first ones, which have been shown.
fn capture(output: &mut dyn Read, bytes: u64, shown_bytes: u64) -> io::Result<Captured> {
    let mut own = output.take(bytes);
    io::copy(&mut own.by_ref().take(shown_bytes), &mut io::sink())?;
    if own.limit() > MEMORY_BYTES {
        return block_in_place(|| TemporaryFile::copy_of(own)).map(Captured::File);
    }
    let mut rest = vec![0; own.limit() as usize];
    own.read_exact(&mut rest)?;
    Ok(Captured::Bytes(rest))
}
