//! Leases, past and present, and the spans of items that wait for one.

use paceline_engine::{ChunkKey, History, JobKey, Lease, Micros, Span};
use paceline_protocol::{ChunkError, ChunkId, ChunkInfo, Outcome, WorkerId};

use super::{Change, Conditions, Json, Result, Row, Store, args, change};

/// A job keeps about this many of its latest chunks.
pub const HISTORY: u64 = 200_000;

/// What a worker said of a chunk, beside its result.
#[derive(Default)]
pub struct Remarks {
    pub seconds: Option<f64>,
    pub error: Option<ChunkError>,
    pub log: Option<String>,
}

fn read_span(row: &mut Row) -> Result<Span> {
    let (start, end) = (row.take()?, row.take()?);
    let history = History {
        failures: row.take()?,
        losses: row.take()?,
        split: row.take()?,
        failed_on: vec![],
    };
    Ok(Span {
        start,
        end,
        history,
        not_before: row.take()?,
    })
}

impl Store {
    /// The waiting spans of every job that has not ended.
    pub fn live_spans(&self) -> Result<Vec<(JobKey, Span)>> {
        let sql = "SELECT job, start, stop, failures, losses, split, not_before FROM jobs CROSS JOIN spans \
                   WHERE finished_at IS NULL AND job = serial AND exhausted = 0";
        self.all(sql, &[], |row| Ok((row.take()?, read_span(row)?)))
    }

    /// All that a job has left to do behind its frontier, with the past forgotten.
    pub fn missing_spans(&self, job: JobKey) -> Result<Vec<Span>> {
        let sql = "SELECT start, stop FROM spans WHERE job = ?1";
        self.all(sql, &args![job], |row| {
            Ok(Span::new(row.take()?, row.take()?))
        })
    }

    pub fn leases(&self) -> Result<Vec<Lease>> {
        let sql = "SELECT job, number, worker, slot, start, stop, failures, losses, split, 0, time_limit_seconds, \
                   started_at, repeats FROM chunks WHERE outcome = 'running' ORDER BY job, number";
        self.all(sql, &[], |row| {
            Ok(Lease {
                chunk: ChunkKey {
                    job: row.take()?,
                    number: row.take()?,
                },
                worker: row.take()?,
                slot: row.take()?,
                span: read_span(row)?,
                time_limit_seconds: row.take()?,
                leased_at: row.take()?,
                repeats: row.take()?,
            })
        })
    }

    pub fn was_submitted(&self, chunk: ChunkKey, by: &WorkerId) -> Result<bool> {
        let sql = "SELECT 1 FROM chunks WHERE job = ?1 AND number = ?2 AND worker_id = ?3 AND seconds IS NOT NULL";
        Ok(self
            .one(sql, &args![chunk.job, chunk.number, by], |_| Ok(()))?
            .is_some())
    }

    pub fn chunks(
        &self,
        job: JobKey,
        from: u64,
        outcome: Option<Outcome>,
        with_logs: bool,
        limit: usize,
    ) -> Result<Vec<ChunkInfo>> {
        let select = &format!(
            "SELECT number, worker_id, worker_name, slot, start, stop, done, seconds, outcome, \
             1 + failures + losses, repeats, started_at, finished_at, {} FROM chunks",
            if with_logs {
                "error, log"
            } else {
                "NULL, NULL"
            }
        );
        let conditions = Conditions::default()
            .and("job =", Some(job))
            .and("number >=", Some(from))
            .and("outcome =", outcome);
        conditions.select(self, (select, "number"), limit, |row| {
            let number = row.take()?;
            Ok(ChunkInfo {
                chunk_id: ChunkId::new(job.0, number),
                number,
                worker_id: row.take()?,
                worker_name: row.take()?,
                slot: row.take()?,
                start: row.take()?,
                end: row.take()?,
                done: row.take()?,
                seconds: row.take()?,
                outcome: row.take()?,
                attempt: row.take()?,
                speculative: row.take::<Option<u64>>()?.is_some(),
                started_at: row.take()?,
                finished_at: row.take()?,
                error: row.take::<Option<Json<_>>>()?.map(|error| error.0),
                log: row.take()?,
            })
        })
    }
}

pub fn insert(lease: &Lease, worker_id: &WorkerId, worker_name: &str) -> Change {
    let Span {
        start,
        end,
        history,
        ..
    } = &lease.span;
    change!(
        "INSERT INTO chunks (job, number, worker, slot, start, stop, failures, losses, split, time_limit_seconds,
                             started_at, repeats, worker_id, worker_name)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)",
        lease.chunk.job,
        lease.chunk.number,
        lease.worker,
        lease.slot,
        *start,
        *end,
        history.failures,
        history.losses,
        history.split,
        lease.time_limit_seconds,
        lease.leased_at,
        lease.repeats,
        worker_id,
        worker_name,
    )
}

pub fn settle(
    chunk: ChunkKey,
    now: Micros,
    outcome: Outcome,
    done: u64,
    remarks: &Remarks,
) -> Change {
    change!(
        "UPDATE chunks SET finished_at = ?3, outcome = ?4, done = ?5, seconds = ?6, error = ?7, log = ?8
         WHERE job = ?1 AND number = ?2",
        chunk.job,
        chunk.number,
        now,
        outcome,
        done,
        remarks.seconds,
        remarks.error.as_ref().map(Json),
        remarks.log.as_deref(),
    )
}

/// Trims the job's history, once in a while, as this chunk is added to it.
pub fn trim(latest: ChunkKey) -> Option<Change> {
    let oldest = latest
        .number
        .checked_sub(HISTORY)
        .filter(|oldest| oldest % 1000 == 0)?;
    Some(change!(
        "DELETE FROM chunks WHERE job = ?1 AND number < ?2 AND outcome <> 'running'",
        latest.job,
        oldest
    ))
}

pub fn put_span(job: JobKey, span: &Span, exhausted: bool) -> Change {
    let History {
        failures,
        losses,
        split,
        ..
    } = span.history;
    change!(
        "INSERT INTO spans VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT (job, stop) DO UPDATE
         SET start = ?3, failures = ?4, losses = ?5, split = ?6, not_before = ?7, exhausted = ?8",
        job,
        span.end,
        span.start,
        failures,
        losses,
        split,
        span.not_before,
        exhausted,
    )
}

pub fn remove_span(job: JobKey, end: u64) -> Change {
    change!("DELETE FROM spans WHERE job = ?1 AND stop = ?2", job, end)
}

pub fn revive_spans(job: JobKey) -> Change {
    change!(
        "UPDATE spans SET failures = 0, losses = 0, split = 0, not_before = 0, exhausted = 0 WHERE job = ?1",
        job
    )
}
