//! Checks what a worker says of a chunk, and counts it if the worker still holds that chunk.

use std::{fmt::Display, ops::Range, sync::Arc};

use paceline_engine::{ChunkKey, Micros, Submission, WorkerKey};
use paceline_protocol::{
    ChunkError, ChunkReport, Count, Invalid, MAX_LOG_BYTES, MAX_MEMORY_BYTES, UploadId,
};
use paceline_workload::{AnyPiece, Done, Edits};
use serde_json::Value;

use super::faults::fault_of;
use crate::{
    items::{self, Measures},
    job_log,
    refusal::Result,
    state::{JobSpec, State, Term, submit_chunk},
    store::{chunks::Remarks, records},
};

/// A larger result is checked on a thread that may take its time.
const INLINE_BYTES: usize = 32 << 10;
const MAX_DETAIL_BYTES: usize = 256 << 10;
/// How much of a worker's error is given as the reason for its quarantine.
const REASON_CHARACTERS: usize = 500;
/// The longest time that a worker may state.
const MAX_SECONDS: f64 = 1e9;

/// A report that has passed its checks.
pub struct CheckedReport {
    done: Range<u64>,
    /// What those items gave; `None` if there are none.
    piece: Option<AnyPiece>,
    remarks: Remarks,
    measures: Measures,
    peak_memory_bytes: Option<u64>,
    is_warm_up: bool,
    /// Whether the item after them is still running.
    pub goes_on: bool,
    /// How long the worker kept the report before it sent it.
    pub seconds_ago: f64,
}

impl CheckedReport {
    /// Says that the result of the items from `start` on was of no use, for this reason.
    pub fn refused(start: u64, cause: impl Display) -> Self {
        let message = format!("the scheduler refused the chunk's result: {cause}");
        Self::failure(start, ChunkError::suspecting_worker(message))
    }

    fn failure(start: u64, error: ChunkError) -> Self {
        let remarks = Remarks {
            seconds: Some(0.0),
            error: Some(error),
            log: None,
        };
        Self::new(start..start, None, remarks)
    }

    fn new(done: Range<u64>, piece: Option<AnyPiece>, remarks: Remarks) -> Self {
        Self {
            done,
            piece,
            remarks,
            measures: Measures::default(),
            peak_memory_bytes: None,
            is_warm_up: false,
            goes_on: false,
            seconds_ago: 0.0,
        }
    }

    /// The uploads that its result names.
    fn uploads(&self) -> &[UploadId] {
        self.piece.as_ref().map_or(&[], |piece| &piece.uploads)
    }

    fn submission(&self) -> Submission {
        let error = self.remarks.error.as_ref();
        let fault = error.map(fault_of);
        let message = error.map_or("", |error| &error.message);
        Submission {
            done: self.done.end - self.done.start,
            seconds: self.remarks.seconds.unwrap_or_default(),
            // A chunk that has failed does not go on.
            goes_on: self.goes_on && fault.is_none(),
            fault,
            does_fault_affect_all: error.is_some_and(|error| error.affects_all_items),
            is_fault_exact: error.is_some_and(|error| error.is_exact),
            error: message.chars().take(REASON_CHARACTERS).collect(),
            discovered: 0,
            seconds_ago: self.seconds_ago,
            peak_memory_bytes: self.peak_memory_bytes,
            is_warm_up: self.is_warm_up,
        }
    }
}

/// Checks a report on a lease whose items go up to `end`. The outer error is the scheduler's own.
pub async fn check(
    term: &Arc<Term>,
    job: Arc<JobSpec>,
    end: u64,
    report: ChunkReport,
) -> Result<Result<CheckedReport, Invalid>> {
    let result_bytes = report
        .result
        .as_ref()
        .map_or(0, |result| result.get().len());
    let checked = if result_bytes <= INLINE_BYTES {
        check_now(&job, end, report)
    } else {
        let job = job.clone();
        term.blocking(move |_| Ok(check_now(&job, end, report)))
            .await?
    };
    match checked {
        Ok(report) if !report.uploads().is_empty() => {
            let checked = term.blocking(move |term| check_uploads(term, &job, report));
            checked.await.map(Ok)
        }
        other => Ok(other),
    }
}

/// A lease can be in a backup while the output that its worker sent afterwards is not. Counting the result
/// after a restore would leave a hole in the job's output. It blocks.
fn check_uploads(term: &Term, job: &JobSpec, report: CheckedReport) -> Result<CheckedReport> {
    for id in report.uploads() {
        if !term.store.upload_is_used_by(id, job.row.key.0)? {
            // Whether a restore or the worker is at fault, the items are not.
            let message = format!("its result names the upload {id}, which the job does not have");
            let error = ChunkError::worker(message);
            return Ok(CheckedReport::failure(report.done.start, error));
        }
    }
    Ok(report)
}

pub fn check_seconds(field: &str, seconds: f64) -> Result<(), Invalid> {
    if (0.0..=MAX_SECONDS).contains(&seconds) {
        return Ok(());
    }
    Err(Invalid::field(
        field,
        format!("must be from 0 to 1e9, not {seconds}"),
    ))
}

/// Merges a report into its job, and tells the engine. It gives false, and changes nothing, unless the worker
/// holds the chunk or can get it back, and the report begins at the chunk's first unreported item.
pub fn count(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    chunk: ChunkKey,
    report: CheckedReport,
) -> bool {
    let mut submission = report.submission();
    let claim = state.engine.claim_of(worker, chunk);
    if !claim
        .is_some_and(|lease| lease.span.start == report.done.start && lease.admits(&submission))
    {
        return false;
    }
    if submission.done > 0 {
        // A result counts if it is the first, even if its lease has run out.
        state.engine.resume(now, worker, chunk);
    }
    if state.engine.lease_of(worker, chunk).is_none() {
        return false;
    }
    let item_records = item_records(state, now, worker, chunk, &report);
    job_log::log_report(state, worker, chunk, report.done.end, &report.remarks);
    let Some(job) = state.open_jobs.get_mut(chunk.job) else {
        return false;
    };
    state.batch.write(records::edit(chunk.job.0, item_records));
    if let Some(piece) = report.piece {
        let done = Done {
            items: report.done,
            worker: worker.0,
        };
        let merged = job.spec.plan.merge(&mut job.tally, done, piece);
        if let Some(more) = merged.counted {
            job.counted = Some(job.counted.unwrap_or(0).saturating_add(more));
        }
        let items = merged.counted.unwrap_or(submission.done);
        state.monitor.count_items(&job.spec.row.task_type, items);
        submission.discovered = merged.discovered;
        state.batch.write(records::edit(chunk.job.0, merged.edits));
        state.batch.save_tally(chunk.job);
    }
    let is_accepted = submit_chunk(state, now, worker, chunk, &submission, &report.remarks);
    assert!(is_accepted, "the engine counts what has been merged");
    true
}

/// The records of how a report's items ran, if its job lists its items.
fn item_records(
    state: &State,
    now: Micros,
    worker: WorkerKey,
    chunk: ChunkKey,
    report: &CheckedReport,
) -> Edits {
    let job = state.open_jobs.get(chunk.job);
    let Some(job) = job.filter(|job| job.spec.plan.item_reader().is_some()) else {
        return Edits::default();
    };
    let Some(lease) = state.engine.lease_of(worker, chunk) else {
        return Edits::default();
    };
    items::records_of(&items::Report {
        lease,
        kind: job.spec.row.rules.shape.kind,
        worker_name: state.workers.name(worker),
        done: report.done.clone(),
        measures: &report.measures,
        error: report.remarks.error.as_ref(),
        goes_on: report.goes_on,
        made_at: now - paceline_engine::micros(report.seconds_ago),
        wall_offset: state.clock.to_wall(now).micros() - now,
    })
}

fn check_now(job: &JobSpec, end: u64, report: ChunkReport) -> Result<CheckedReport, Invalid> {
    let measures = Measures::of(&report);
    let ChunkReport {
        start,
        done,
        seconds,
        result,
        mut error,
        mut log,
        peak_memory_bytes,
        is_warm_up,
        ..
    } = report;
    let done = start..start + Count(done).within("done", 0, end - start)?;
    if error.is_some() && done.end == end {
        let cause = "is for the item after the `done` ones, but the whole chunk is done";
        return Err(Invalid::field("error", cause));
    }
    check_seconds("seconds", seconds)?;
    let piece = match result {
        _ if done.is_empty() => None,
        Some(result) => {
            let piece = job.plan.check(done.clone(), &result);
            Some(piece.map_err(|fault| fault.inside("result"))?)
        }
        None => {
            return Err(Invalid::field(
                "result",
                "is missing, though `done` is not 0",
            ));
        }
    };
    if let Some(error) = &mut error {
        shorten_error(error);
    }
    if let Some(log) = &mut log {
        shorten(log);
    }
    let remarks = Remarks {
        seconds: Some(seconds),
        error,
        log,
    };
    Ok(CheckedReport {
        measures,
        peak_memory_bytes: peak_memory_bytes.map(|bytes| bytes.min(MAX_MEMORY_BYTES)),
        is_warm_up,
        ..CheckedReport::new(done, piece, remarks)
    })
}

fn shorten_error(error: &mut ChunkError) {
    shorten(&mut error.message);
    for printed in [&mut error.stderr, &mut error.stdout].into_iter().flatten() {
        shorten(printed);
    }
    if error.detail.to_string().len() > MAX_DETAIL_BYTES {
        error.detail = Value::Null;
    }
}

fn shorten(text: &mut String) {
    if text.len() > MAX_LOG_BYTES {
        let cut = text.len() - MAX_LOG_BYTES;
        text.truncate(text.floor_char_boundary(MAX_LOG_BYTES));
        text.push_str(&format!("\n[{cut} more bytes were cut]"));
    }
}
