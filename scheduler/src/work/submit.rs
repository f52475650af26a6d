//! `submit_chunk`: counts one chunk, and gives its slot the next.

use std::sync::Arc;

use paceline_engine::ChunkKey;
use paceline_protocol::{ChunkReport, SubmitChunk, SubmitStatus, Submitted, WorkerId};

use super::{
    outgoing::Outgoing,
    reports::{self, CheckedReport},
};
use crate::{
    refusal::Result,
    state::{Term, job_spec},
};

pub async fn submit(term: &Arc<Term>, body: SubmitChunk) -> Result<Submitted> {
    let worker_id = body.worker_id.clone();
    let chunk = ChunkKey::from_id(&body.chunk_id);
    let wants_next = body.next;
    let report = check(term, chunk, body).await?;

    let changed = term.change(|state, now| {
        let worker = state.workers.key(&worker_id)?;
        let is_accepted = match chunk.zip(report) {
            Some((chunk, report)) => reports::count(state, now, worker, chunk, report),
            None => false,
        };
        let mut outgoing = Outgoing::new(term, state, worker);
        if wants_next {
            outgoing
                .leases
                .extend(state.engine.assign(now, worker, None));
        }
        Ok((is_accepted, outgoing))
    })?;
    let (is_accepted, mut outgoing) = changed.value;
    let next = outgoing.deliver(changed.commit).await?.pop();
    let status = if is_accepted {
        SubmitStatus::Accepted
    } else {
        why_not_counted(term, chunk, worker_id).await?
    };
    Ok(Submitted {
        status,
        next: next.map(|assignment| assignment.chunk),
    })
}

/// Gives `None` if the worker does not hold the chunk.
async fn check(
    term: &Arc<Term>,
    chunk: Option<ChunkKey>,
    body: SubmitChunk,
) -> Result<Option<CheckedReport>> {
    let lease = term.read(|state, _| -> Result<_> {
        let worker = state.workers.key(&body.worker_id)?;
        Ok(chunk
            .and_then(|chunk| state.engine.claim_of(worker, chunk))
            .cloned())
    })?;
    let Some(lease) = lease else { return Ok(None) };
    let Some(job) = job_spec(term, lease.chunk.job).await? else {
        return Ok(None);
    };
    let report = ChunkReport {
        start: lease.span.start,
        done: body.done.0,
        seconds: body.seconds,
        result: body.result,
        error: body.error,
        log: body.log,
        usage: Vec::new(),
        peak_memory_bytes: None,
        is_warm_up: false,
    };
    let checked = reports::check(term, job, lease.span.end, report).await?;
    Ok(Some(checked?))
}

async fn why_not_counted(
    term: &Arc<Term>,
    chunk: Option<ChunkKey>,
    worker_id: WorkerId,
) -> Result<SubmitStatus> {
    let Some(chunk) = chunk else {
        return Ok(SubmitStatus::Stale);
    };
    let was_submitted =
        term.blocking(move |term| Ok(term.store.was_submitted(chunk, &worker_id)?));
    if was_submitted.await? {
        Ok(SubmitStatus::Duplicate)
    } else {
        Ok(SubmitStatus::Stale)
    }
}
