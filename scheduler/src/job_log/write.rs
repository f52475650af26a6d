//! Adds to a job's log. All but the check runs under the state lock.

use paceline_engine::{ChunkKey, WorkerKey};
use paceline_protocol::{LogStream, Printed, PrintedBatch, SWEEP_CAPABILITY, Text};
use paceline_workload::Edits;

use super::record::{LogRecord, STREAM};
use crate::{
    state::State,
    store::{chunks::Remarks, records},
};

/// A batch keeps no further part once it has this much. A worker's own limits are far lower.
const MAX_BATCH_BYTES: usize = 4 << 20;
/// What a part counts for beside its text.
const PART_BYTES: usize = 64;

/// Cuts a batch that is too large to store, and counts what it cuts as skipped.
pub fn check_batch(batch: &mut PrintedBatch) {
    let mut room = MAX_BATCH_BYTES;
    let mut parts = std::mem::take(&mut batch.parts).into_iter();
    while room > 0
        && let Some(mut part) = parts.next()
    {
        let cut = part.text.0.split_off(part.text.0.len().min(room));
        part.skipped_bytes = part.skipped_bytes.saturating_add(cut.len() as u64);
        room = room.saturating_sub(part.text.0.len() + PART_BYTES);
        batch.parts.push(part);
    }
    if let Some(last) = batch.parts.last_mut() {
        let cut: usize = parts.map(|part| part.text.0.len()).sum();
        last.skipped_bytes = last.skipped_bytes.saturating_add(cut as u64);
    }
}

/// It does nothing unless the worker holds the chunk, or can get it back.
pub fn log_printed(state: &mut State, worker: WorkerKey, chunk: ChunkKey, batch: PrintedBatch) {
    if state.engine.claim_of(worker, chunk).is_some() {
        append(state, worker, chunk, Some(batch.number), batch.parts);
    }
}

/// Adds why the item at `next_index` has failed. For a worker that sends nothing while its items run, it also adds
/// what the report says that they printed.
pub fn log_report(
    state: &mut State,
    worker: WorkerKey,
    chunk: ChunkKey,
    next_index: u64,
    remarks: &Remarks,
) {
    if remarks.log.is_none() && remarks.error.is_none() {
        return;
    }
    let registration = state.workers.get(worker).map(|it| &it.registration);
    let has_sent_log =
        registration.is_some_and(|it| it.capabilities.iter().any(|name| name == SWEEP_CAPABILITY));
    let mut parts = Vec::new();
    let mut add = |index, stream, text: &str| {
        parts.push(Printed {
            index,
            stream,
            offset: 0,
            text: Text(text.into()),
            skipped_bytes: 0,
        });
    };
    if let Some(log) = remarks.log.as_ref().filter(|_| !has_sent_log) {
        add(None, LogStream::Stderr, log);
    }
    if let Some(error) = &remarks.error {
        if let Some(stderr) = error.stderr.as_ref().filter(|_| !has_sent_log) {
            add(Some(next_index), LogStream::Stderr, stderr);
        }
        add(
            Some(next_index),
            LogStream::Failure,
            &format!("{}\n", error.message),
        );
    }
    append(state, worker, chunk, None, parts);
}

fn append(
    state: &mut State,
    worker: WorkerKey,
    chunk: ChunkKey,
    batch: Option<u64>,
    parts: Vec<Printed>,
) {
    let Some(job) = state
        .open_jobs
        .get_mut(chunk.job)
        .filter(|_| !parts.is_empty())
    else {
        return;
    };
    let Some(length) = job.spec.plan.log_length(&mut job.tally) else {
        return;
    };
    let record = LogRecord {
        chunk_id: chunk.id(),
        worker_name: state.workers.name(worker).into(),
        batch,
        parts,
    };
    let mut edits = Edits::default();
    edits.put(
        STREAM,
        *length..*length + 1,
        serde_json::to_vec(&record).expect("plain data"),
    );
    *length += 1;
    state.batch.write(records::edit(chunk.job.0, edits));
    state.batch.save_tally(chunk.job);
}
