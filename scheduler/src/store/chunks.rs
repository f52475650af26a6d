//! Leases, past and present, and the spans of items that wait for one.

use paceline_engine::{ChunkKey, History, JobKey, Lease, LeaseState, Micros, Span};
use paceline_protocol::{ChunkError, ChunkInfo, Gpus, Outcome, Resources, WorkerId};

use super::{
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row::Row,
    row_statement::Table,
    select::Select,
    value::{Json, args},
};

/// A job keeps about this many of its latest chunks.
pub const HISTORY: u64 = 200_000;
/// A job's history is trimmed each time it has grown by this many chunks.
const TRIM_EVERY: u64 = 1000;

const CHUNKS: Table = Table {
    name: "chunks",
    key: &["job", "number"],
};
const SPANS: Table = Table {
    name: "spans",
    key: &["job", "stop"],
};

/// What a worker said of a chunk, beside its result.
#[derive(Default)]
pub struct Remarks {
    pub seconds: Option<f64>,
    pub error: Option<ChunkError>,
    pub log: Option<String>,
}

impl Store {
    /// The waiting spans of every job that has not ended.
    pub fn live_spans(&self) -> Result<Vec<(JobKey, Span)>> {
        let sql = "SELECT job, start, stop, failures, losses, excused, split, not_before
                   FROM jobs CROSS JOIN spans WHERE finished_at IS NULL AND job = serial AND exhausted = 0";
        self.all(sql, &[], |row| Ok((row.get("job")?, read_span(row)?)))
    }

    /// All that a job has left to do behind its frontier, without the history of its attempts.
    pub fn missing_spans(&self, job: JobKey) -> Result<Vec<Span>> {
        let sql = "SELECT start, stop FROM spans WHERE job = ?1";
        self.all(sql, &args![job], |row| {
            Ok(Span::new(row.get("start")?, row.get("stop")?))
        })
    }

    /// The leases that have not ended.
    pub fn leases(&self) -> Result<Vec<Lease>> {
        let sql = "SELECT job, number, term, worker, slot, start, stop, failures, losses, excused, split,
                          0 AS not_before, time_limit_seconds, started_at, repeats, reserved, cpus, size_rule,
                          done, seconds, alternative, memory, gpus, devices
                   FROM chunks WHERE outcome = 'running' ORDER BY job, number";
        self.all(sql, &[], read_lease)
    }

    /// Whether this worker's report ended the chunk. Only a report sets `seconds`.
    pub fn was_submitted(&self, chunk: ChunkKey, by: &WorkerId) -> Result<bool> {
        let sql = "SELECT 1 FROM chunks
                   WHERE job = ?1 AND number = ?2 AND term = ?3 AND worker_id = ?4 AND seconds IS NOT NULL";
        self.exists(sql, &args![chunk.job, chunk.number, chunk.term, by])
    }

    /// A page of a job's chunks, starting at the number `from`.
    pub fn chunks(
        &self,
        job: JobKey,
        from: u64,
        outcome: Option<Outcome>,
        with_logs: bool,
        limit: usize,
    ) -> Result<Vec<ChunkInfo>> {
        let logs = if with_logs {
            "error, log"
        } else {
            "NULL AS error, NULL AS log"
        };
        let columns = format!(
            "job, number, term, worker_id, worker_name, slot, start, stop, done, seconds, outcome,
             1 + failures + losses + excused AS attempt, repeats, size_rule, reserved, started_at, finished_at,
             {logs}"
        );
        Select::new(&columns, "chunks")
            .filter("job =", Some(job))
            .filter("number >=", Some(from))
            .filter("outcome =", outcome)
            .page(self, "number", limit, read_chunk_info)
    }
}

fn read_key(row: &Row) -> Result<ChunkKey> {
    Ok(ChunkKey {
        job: row.get("job")?,
        number: row.get("number")?,
        term: row.get("term")?,
    })
}

fn read_span(row: &Row) -> Result<Span> {
    Ok(Span {
        start: row.get("start")?,
        end: row.get("stop")?,
        history: History {
            failures: row.get("failures")?,
            losses: row.get("losses")?,
            excused: row.get("excused")?,
            split: row.get("split")?,
            ..History::default()
        },
        not_before: row.get("not_before")?,
    })
}

fn read_lease(row: &Row) -> Result<Lease> {
    let state = if row.get("reserved")? {
        LeaseState::Reserved
    } else {
        LeaseState::Running {
            slot: row.get("slot")?,
        }
    };
    // A lease that has not ended has `done` and `seconds` only from an early report.
    let reported_items: u64 = row.get("done")?;
    let reported_seconds: Option<f64> = row.get("seconds")?;
    let mut span = read_span(row)?;
    span.start += reported_items;
    let alternative: u32 = row.get("alternative")?;
    let devices: i64 = row.get("devices")?;
    Ok(Lease {
        chunk: read_key(row)?,
        worker: row.get("worker")?,
        state,
        since: row.get("started_at")?,
        alternative: alternative as u8,
        weight: Resources {
            cpus: row.get("cpus")?,
            memory: row.get("memory")?,
            gpus: Gpus {
                thousandths: row.get("gpus")?,
            },
        },
        devices: devices.cast_unsigned(),
        span,
        is_narrowed: reported_seconds.is_some(),
        time_limit_seconds: row.get("time_limit_seconds")?,
        expected_seconds: None,
        size_rule: row.get("size_rule")?,
        repeats: row.get("repeats")?,
    })
}

fn read_chunk_info(row: &Row) -> Result<ChunkInfo> {
    let chunk = read_key(row)?;
    let repeats: Option<u64> = row.get("repeats")?;
    let error: Option<Json<ChunkError>> = row.get("error")?;
    Ok(ChunkInfo {
        chunk_id: chunk.id(),
        number: chunk.number,
        worker_id: row.get("worker_id")?,
        worker_name: row.get("worker_name")?,
        slot: row.get("slot")?,
        start: row.get("start")?,
        end: row.get("stop")?,
        done: row.get("done")?,
        seconds: row.get("seconds")?,
        outcome: row.get("outcome")?,
        attempt: row.get("attempt")?,
        speculative: repeats.is_some(),
        size_rule: row.get("size_rule")?,
        reserved: row.get("reserved")?,
        started_at: row.get("started_at")?,
        finished_at: row.get("finished_at")?,
        error: error.map(|Json(error)| error),
        log: row.get("log")?,
    })
}

pub fn insert(lease: &Lease, worker_id: &WorkerId, worker_name: &str) -> Change {
    row_change!(Insert, CHUNKS, {
        job: lease.chunk.job,
        number: lease.chunk.number,
        term: lease.chunk.term,
        worker: lease.worker,
        slot: lease.slot().unwrap_or(0),
        reserved: lease.is_reserved(),
        alternative: u32::from(lease.alternative),
        cpus: lease.weight.cpus,
        memory: lease.weight.memory,
        gpus: lease.weight.gpus.thousandths,
        devices: lease.devices.cast_signed(),
        size_rule: lease.size_rule,
        start: lease.span.start,
        stop: lease.span.end,
        failures: lease.span.history.failures,
        losses: lease.span.history.losses,
        excused: lease.span.history.excused,
        split: lease.span.history.split,
        time_limit_seconds: lease.time_limit_seconds,
        started_at: lease.since,
        repeats: lease.repeats,
        worker_id: worker_id,
        worker_name: worker_name,
    })
}

/// Records that a reserved lease has begun to run.
pub fn start(chunk: ChunkKey, slot: u32, at: Micros) -> Change {
    row_change!(Update, CHUNKS, {
        job: chunk.job,
        number: chunk.number,
        reserved: false,
        slot: slot,
        started_at: at,
    })
}

/// Records that a lease which had ended as lost goes on.
pub fn resume(lease: &Lease) -> Change {
    change!(
        "UPDATE chunks SET outcome = 'running', finished_at = NULL, repeats = NULL, slot = ?3
         WHERE job = ?1 AND number = ?2",
        lease.chunk.job,
        lease.chunk.number,
        lease.slot().unwrap_or(0),
    )
}

/// Records a lease's early report. The row keeps its `start`, so the item that still runs is `start + done`.
pub fn narrow(chunk: ChunkKey, done: u64, end: u64, remarks: &Remarks) -> Change {
    row_change!(Update, CHUNKS, {
        job: chunk.job,
        number: chunk.number,
        stop: end,
        done: done,
        seconds: remarks.seconds,
        log: remarks.log.as_deref(),
    })
}

/// Records how a narrowed lease ended, adding to what its early report said.
pub fn end_narrowed(
    chunk: ChunkKey,
    at: Micros,
    outcome: Outcome,
    done: u64,
    remarks: &Remarks,
) -> Change {
    change!(
        "UPDATE chunks SET finished_at = ?3, outcome = ?4, done = done + ?5, error = ?6,
             seconds = COALESCE(seconds + ?7, seconds), log = COALESCE(log || ?8, log, ?8)
         WHERE job = ?1 AND number = ?2",
        chunk.job,
        chunk.number,
        at,
        outcome,
        done,
        remarks.error.as_ref().map(Json),
        remarks.seconds,
        remarks.log.as_deref(),
    )
}

/// Records how a lease ended.
pub fn end(chunk: ChunkKey, at: Micros, outcome: Outcome, done: u64, remarks: &Remarks) -> Change {
    row_change!(Update, CHUNKS, {
        job: chunk.job,
        number: chunk.number,
        finished_at: at,
        outcome: outcome,
        done: done,
        seconds: remarks.seconds,
        error: remarks.error.as_ref().map(Json),
        log: remarks.log.as_deref(),
    })
}

/// Trims the job's history, once in a while, as this chunk is added to it.
pub fn trim(latest: ChunkKey) -> Option<Change> {
    let oldest_kept = latest.number.checked_sub(HISTORY)?;
    if !oldest_kept.is_multiple_of(TRIM_EVERY) {
        return None;
    }
    Some(change!(
        "DELETE FROM chunks WHERE job = ?1 AND number < ?2 AND outcome <> 'running'",
        latest.job,
        oldest_kept
    ))
}

/// Adds a span, or replaces the one that has the same end. An exhausted span waits for a retry of the job.
pub fn put_span(job: JobKey, span: &Span, exhausted: bool) -> Change {
    row_change!(Upsert, SPANS, {
        job: job,
        stop: span.end,
        start: span.start,
        failures: span.history.failures,
        losses: span.history.losses,
        excused: span.history.excused,
        split: span.history.split,
        not_before: span.not_before,
        exhausted: exhausted,
    })
}

pub fn remove_span(job: JobKey, end: u64) -> Change {
    row_change!(Delete, SPANS, { job: job, stop: end })
}

/// Gives all of a job's spans their attempts back, for a retry of the job.
pub fn revive_spans(job: JobKey) -> Change {
    change!(
        "UPDATE spans SET failures = 0, losses = 0, excused = 0, split = 0, not_before = 0, exhausted = 0
         WHERE job = ?1",
        job
    )
}
