//! A line of a `parallel` job that has failed. Its submitter gets all that it gave, as for one that succeeded.

use std::{io, sync::Arc, time::Duration};

use paceline_protocol::ChunkError;
use paceline_usercode::{Excerpt, Exit};
use paceline_workload::ChunkRun;
use serde_json::Value;

use super::{
    collect::{Fault, collect},
    execution::Execution,
    output::ChunkOutput,
    set_up::Surroundings,
};

/// Whether this is a line that ran and then failed or timed out, with nothing wrong on the worker's side.
pub fn is_own_doing_of_line(execution: &Execution<'_>, error: &ChunkError) -> bool {
    let has_failed = !matches!(execution.exit, None | Some(Exit::Code(0) | Exit::Unguarded));
    let points_at_worker = error.suspects_worker || error.memory_shortage.is_some();
    execution.invocation.task.is_some()
        && (has_failed || execution.has_timed_out)
        && !points_at_worker
}

/// Sends the line's output and files, and gives its piece, for the `detail` of its error.
pub async fn keep_line(
    output: &mut ChunkOutput,
    execution: &Execution<'_>,
    took: Duration,
    surroundings: &Arc<Surroundings>,
    run: &ChunkRun,
) -> io::Result<Value> {
    let summary = execution.summary(took);
    let wanted = execution
        .invocation
        .task
        .as_ref()
        .map(|task| task.returns.clone());
    let surroundings = surroundings.clone();
    let run = run.clone();
    let keep = move |output: &mut ChunkOutput| {
        let mut own = output.copy_uncounted()?;
        collect(&mut own, &surroundings, wanted.as_deref(), &run).map_err(explain)?;
        own.count(summary, &Excerpt::default());
        if let Some(warning) = &surroundings.folder_warning {
            own.warnings.add(warning);
        }
        Ok(serde_json::to_value(own.into_piece_of_failure(&run)?)?)
    };
    output.on_blocking_thread(keep).await
}

fn explain(fault: Fault) -> io::Error {
    match fault {
        Fault::TooLarge => io::Error::other("it is more than max_output_bytes"),
        Fault::DiskFull => io::ErrorKind::StorageFull.into(),
        Fault::Io(error) => error,
    }
}
