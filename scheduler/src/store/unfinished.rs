//! The items of a job that have not finished, as its spans, leases and frontier give them.

use std::ops::Range;

use paceline_engine::JobKey;
use paceline_protocol::Time;

use super::{error::Result, handle::Store, row::Row, value::args};

/// One read gives at most this many spans.
const MAX_SPANS: u64 = 1000;

/// Items move between these tables as they run, so only a single statement sees each exactly once.
/// A lease that has reported early keeps its `start`, and has `done` and `seconds` from that report.
/// The `+ 0` makes SQLite use the index of running chunks, and not read the job's whole history.
const UNFINISHED: &str = "
    SELECT * FROM (
        SELECT CASE exhausted WHEN 0 THEN 'waiting' ELSE 'exhausted' END AS state, start, stop,
               failures + losses + excused AS runs, NULL AS worker_name,
               CAST(NULL AS BIGINT) AS started_at, CAST(NULL AS DOUBLE PRECISION) AS seconds
        FROM spans WHERE job = ?1 AND stop > ?2 ORDER BY stop LIMIT ?3
    ) AS some_spans
    UNION ALL
    SELECT CASE reserved WHEN 0 THEN 'running' ELSE 'reserved' END, start + done, stop,
           failures + losses + excused, worker_name, started_at, seconds
    FROM chunks WHERE job + 0 = ?1 AND outcome = 'running' AND stop > ?2
    UNION ALL
    SELECT 'untouched', frontier, total, 0, NULL, NULL, NULL
    FROM jobs WHERE serial = ?1 AND total IS NOT NULL";

/// Neighbouring items that are in the same state.
#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    pub items: Range<u64>,
    pub state: ItemState,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ItemState {
    /// They wait for a slot, after this many runs without a result.
    Waiting {
        earlier_runs: u32,
    },
    Running {
        earlier_runs: u32,
        worker_name: String,
        /// When the worker began the first of them.
        started_at: Time,
    },
    /// They have run out of retries.
    Failed,
    Finished,
}

/// A part of a job, at one moment.
#[derive(Debug)]
pub struct Unfinished {
    /// In no order. Two may overlap, as when a chunk is repeated.
    pub stretches: Vec<Stretch>,
    /// The part ends here. Each of its items that no stretch has is finished.
    pub end: u64,
}

impl Store {
    /// The unfinished items of the part of a job that begins at `from`. That part is empty only if
    /// the job has no items from there on, or has not counted its items yet.
    pub fn unfinished_items(&self, job: JobKey, from: u64) -> Result<Unfinished> {
        let mut stretches = Vec::new();
        let mut span_ends = Vec::new();
        let mut end = 0;
        self.each(UNFINISHED, &args![job, from, MAX_SPANS], |row| {
            let state: String = row.get("state")?;
            let stretch = read_stretch(&state, row)?;
            match state.as_str() {
                "waiting" | "exhausted" => span_ends.push(stretch.items.end),
                "untouched" => end = stretch.items.end,
                _ => {}
            }
            stretches.push(stretch);
            Ok(())
        })?;
        let may_have_more_spans = span_ends.len() as u64 == MAX_SPANS;
        if may_have_more_spans {
            end = span_ends.into_iter().max().unwrap_or(end);
        }
        Ok(Unfinished { stretches, end })
    }
}

fn read_stretch(state: &str, row: &Row) -> Result<Stretch> {
    let items = row.get("start")?..row.get("stop")?;
    let earlier_runs = row.get("runs")?;
    let state = match state {
        "exhausted" => ItemState::Failed,
        "running" => {
            let chunk_started_at: Time = row.get("started_at")?;
            let reported_seconds: Option<f64> = row.get("seconds")?;
            let reported_time = paceline_engine::micros(reported_seconds.unwrap_or(0.0));
            ItemState::Running {
                earlier_runs,
                worker_name: row.get("worker_name")?,
                started_at: Time::from_micros(chunk_started_at.micros() + reported_time),
            }
        }
        _ => ItemState::Waiting { earlier_runs },
    };
    Ok(Stretch { items, state })
}
