//! What is special about the job of a `paceline parallel`: a task for each item, and a stream of their endings.

use std::{io::Write, ops::Range};

use paceline_protocol::{Invalid, UploadId};
use paceline_usercode::pages::{self, CHUNK_ITEM_BYTES};
use paceline_workload::{Edits, Error, Failure, Host, Output, Query, follow_records, switch};
use serde::Deserialize;

use super::{executions, returned, stored::Tally};
use crate::{
    fields::Task,
    wire::{Ending, Piece, TaskFailure},
};

/// For each item, this stream of [`pages`] has a [`Task`], as JSON.
pub const TASKS: &str = "tasks";
/// Each record of this stream is an [`Ending`], and takes one position. They are in the order of their arrival.
const ENDINGS: &str = "endings";
/// The most that a task may take as JSON. A larger standard input is an upload.
const MAX_TASK_BYTES: usize = 512 << 10;

pub fn check_tasks(tasks: &[Task], items: usize) -> Result<(), Invalid> {
    if tasks.len() != items {
        return Err(Invalid::field(
            "tasks",
            format!("must have one entry for each of the {items} items"),
        ));
    }
    for (index, task) in tasks.iter().enumerate() {
        let refuse = |cause| Err(Invalid::field(format!("tasks[{index}]"), cause));
        if task
            .folder
            .as_ref()
            .is_some_and(|folder| folder.0.contains(&0))
        {
            return refuse("its folder has a NUL in it");
        }
        if serde_json::to_vec(task).expect("plain data").len() > MAX_TASK_BYTES {
            return refuse("is too large; upload its standard input");
        }
    }
    Ok(())
}

/// The tasks of the first of these items: of at least one, and of as many as fit in a chunk's params.
pub fn read_tasks(items: Range<u64>, host: &dyn Host) -> Result<Vec<Task>, Error> {
    let stored = pages::read_stream(host, TASKS, items, CHUNK_ITEM_BYTES)?;
    let tasks = stored.iter().map(|task| serde_json::from_slice(task));
    Ok(tasks.collect::<Result<_, _>>()?)
}

pub fn stderr_upload(piece: &Piece) -> Option<UploadId> {
    piece.for_parallel.as_ref()?.stderr.upload_id()
}

pub fn add_success(tally: &mut Tally, index: u64, piece: Piece, edits: &mut Edits) {
    let ending = Ending {
        index,
        piece: Some(piece),
        failure: None,
    };
    add(tally, &ending, edits);
}

/// The error's `detail` is the piece of the one item, if the item ran.
pub fn add_failure(tally: &mut Tally, failure: Failure<'_>, edits: &mut Edits) {
    let error = failure.error;
    let is_sound = |piece: &Piece| {
        executions::check(1, piece)
            .and(returned::check(&piece.returned))
            .is_ok()
    };
    let piece = Piece::deserialize(&error.detail).ok();
    let ending = Ending {
        index: failure.item,
        piece: piece.filter(|piece| piece.for_parallel.is_some() && is_sound(piece)),
        failure: Some(TaskFailure {
            message: error.message.clone(),
            exit_code: error.exit_code,
            signal: error.signal,
            worker_name: failure.worker_name.into(),
        }),
    };
    add(tally, &ending, edits);
}

fn add(tally: &mut Tally, ending: &Ending, edits: &mut Edits) {
    let record = serde_json::to_vec(ending).expect("plain data");
    edits.put(ENDINGS, tally.endings..tally.endings + 1, record);
    tally.endings += 1;
}

/// The job's output for `format=endings`.
pub fn endings_output(query: &Query) -> Result<Output<'static>, Invalid> {
    let follow = switch(query, "follow")?.unwrap_or(false);
    let write = move |host: &dyn Host, out: &mut dyn Write| {
        follow_records(host, ENDINGS, follow, out, |record, out| {
            out.write_all(&record.data)?;
            Ok(out.write_all(b"\n")?)
        })
    };
    Ok(Output {
        content_type: "application/x-ndjson",
        extension: "jsonl",
        write: Box::new(write),
    })
}
