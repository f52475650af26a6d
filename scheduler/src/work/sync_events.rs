//! The events of a `sync_worker` request: checking them without the state lock, and applying them under it.

use std::{ops::Range, sync::Arc};

use futures_util::future::try_join_all;
use paceline_engine::{ChunkKey, Micros, WorkerKey};
use paceline_protocol::{ChunkChange, ChunkEvent, ChunkId, PrintedBatch, WorkerId};

use super::reports::{self, CheckedReport};
use crate::{
    job_log,
    refusal::Result,
    state::{State, Term, job_spec},
};

/// An event that has been checked.
pub enum CheckedEvent {
    Started {
        chunk: ChunkKey,
        seconds_ago: f64,
    },
    Report {
        id: ChunkId,
        chunk: ChunkKey,
        report: Box<CheckedReport>,
    },
    Printed {
        chunk: ChunkKey,
        batch: PrintedBatch,
    },
    /// A report on items that the worker does not hold.
    Stale(ChunkId),
    /// The start or the log of a chunk that the worker does not hold. The reply cancels that chunk.
    Ignored,
}

/// A chunk that the worker holds, with its items that are not yet reported.
struct Held {
    chunk: ChunkKey,
    items: Range<u64>,
}

pub async fn check(
    term: &Arc<Term>,
    worker_id: &WorkerId,
    events: Vec<ChunkEvent>,
) -> Result<Vec<CheckedEvent>> {
    if events.is_empty() {
        return Ok(Vec::new());
    }
    let held: Vec<_> = term.read(|state, _| -> Result<_> {
        let worker = state.workers.key(worker_id)?;
        let find = |event: &ChunkEvent| {
            let lease = state
                .engine
                .claim_of(worker, ChunkKey::from_id(&event.chunk_id)?)?;
            Some(Held {
                chunk: lease.chunk,
                items: lease.span.start..lease.span.end,
            })
        };
        Ok(events.iter().map(find).collect())
    })?;
    let checks = events
        .into_iter()
        .zip(held)
        .map(|(event, held)| check_one(term, event, held));
    try_join_all(checks).await
}

/// Applies the events in their order, and gives the chunks whose reports changed nothing.
pub fn apply(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    events: Vec<CheckedEvent>,
) -> Vec<ChunkId> {
    let mut stale = Vec::new();
    for event in events {
        match event {
            CheckedEvent::Started { chunk, seconds_ago } => {
                state.engine.start(now, worker, chunk, seconds_ago)
            }
            CheckedEvent::Report { id, chunk, report } => {
                if !reports::count(state, now, worker, chunk, *report) {
                    stale.push(id);
                }
            }
            CheckedEvent::Printed { chunk, batch } => {
                job_log::log_printed(state, worker, chunk, batch)
            }
            CheckedEvent::Stale(id) => stale.push(id),
            CheckedEvent::Ignored => {}
        }
    }
    stale
}

/// A result that the job's plan refuses becomes a failure of its first item. So one bad result cannot hold up
/// the others, and it counts against the retries and cannot go round for ever.
async fn check_one(
    term: &Arc<Term>,
    event: ChunkEvent,
    held: Option<Held>,
) -> Result<CheckedEvent> {
    let ChunkEvent {
        chunk_id: id,
        seconds_ago,
        change,
    } = event;
    let goes_on = matches!(change, ChunkChange::Narrowed(_));
    let report = match (change, &held) {
        (ChunkChange::Narrowed(report) | ChunkChange::Ended(report), _) => report,
        (ChunkChange::Started, &Some(Held { chunk, .. })) => {
            return Ok(CheckedEvent::Started { chunk, seconds_ago });
        }
        (ChunkChange::Printed(mut batch), &Some(Held { chunk, .. })) => {
            // This opens the job, whose tally counts the log's records.
            job_spec(term, chunk.job).await?;
            job_log::check_batch(&mut batch);
            return Ok(CheckedEvent::Printed { chunk, batch });
        }
        (ChunkChange::Started | ChunkChange::Printed(_), None) => return Ok(CheckedEvent::Ignored),
    };
    let start = report.start;
    let Some(Held { chunk, items }) = held.filter(|held| held.items.contains(&start)) else {
        return Ok(CheckedEvent::Stale(id));
    };
    let Some(job) = job_spec(term, chunk.job).await? else {
        return Ok(CheckedEvent::Stale(id));
    };
    let mut report = match reports::check(term, job, items.end, report).await? {
        Ok(report) => report,
        Err(invalid) => CheckedReport::refused(start, invalid),
    };
    report.goes_on = goes_on;
    report.seconds_ago = seconds_ago;
    Ok(CheckedEvent::Report {
        id,
        chunk,
        report: Box::new(report),
    })
}
