//! Passes on what running tasks print, from the job's log.
//!
//! The log leaves out what comes too fast. So a task's output is passed on only up to its first gap, and the rest
//! comes with its ending.

use std::sync::Arc;

use paceline_client::Lines;
use paceline_parallel::backend::{Event, Stream};
use paceline_protocol::{LogEntry, LogStream};

use super::pending::{Run, Shown};

pub async fn follow(run: Arc<Run>) -> anyhow::Result<()> {
    let query = [("format", "jsonl"), ("follow", "true")];
    let mut lines = Lines::new(run.client.download_logs(&run.job, &query));
    while let Some(line) = lines.next_line().await? {
        pass_on(&run, serde_json::from_slice(&line)?);
    }
    Ok(())
}

fn pass_on(
    run: &Run,
    LogEntry {
        chunk_id, printed, ..
    }: LogEntry,
) {
    let stream = match printed.stream {
        LogStream::Stdout => Stream::Stdout,
        LogStream::Stderr => Stream::Stderr,
        LogStream::Failure => return,
    };
    // The lock is held while the event is sent, so that the task's ending cannot overtake it.
    let mut pending = run.pending();
    let Some(task) = printed.index.and_then(|index| pending.get_mut(&index)) else {
        return;
    };
    task.shown.take_if(|shown| shown.chunk_id != chunk_id);
    let shown = task.shown.get_or_insert(Shown {
        chunk_id,
        stdout_bytes: 0,
        stderr_bytes: 0,
    });
    let shown_bytes = match stream {
        Stream::Stdout => &mut shown.stdout_bytes,
        Stream::Stderr => &mut shown.stderr_bytes,
    };
    if printed.offset == *shown_bytes {
        *shown_bytes += printed.text.0.len() as u64;
        run.send(Event::Printed {
            number: task.number,
            stream,
            bytes: printed.text.0,
        });
    }
}
