//! Checks a worker's result, and counts it if the worker still holds its chunk.

use std::{ops::Range, sync::Arc};

use paceline_engine::{ChunkKey, Fault, Micros, Submission, WorkerKey};
use paceline_protocol::{Blame, Invalid, MAX_LOG_BYTES, SubmitChunk, SubmitStatus, Submitted};
use paceline_workload::{AnyPiece, Done};
use serde_json::Value;

use super::{assign::deliver, chunk_key};
use crate::{
    refusal::Result,
    state::{Changed, JobSpec, State, Term, job_spec, submit_chunk},
    store::{chunks::Remarks, records},
};

/// A larger result is checked on a thread that may take its time.
const INLINE_BYTES: usize = 32 << 10;
const MAX_DETAIL_BYTES: usize = 256 << 10;

/// A submit that has passed its checks.
struct Delivery {
    done: Range<u64>,
    piece: Option<AnyPiece>,
    remarks: Remarks,
}

pub async fn submit(term: &Arc<Term>, body: SubmitChunk) -> Result<Submitted> {
    let (worker_id, chunk, wants_next) =
        (body.worker_id.clone(), chunk_key(&body.chunk_id), body.next);
    let leased = term.read(|state, _| {
        let worker = state.workers.key(&worker_id)?;
        let lease = chunk.and_then(|chunk| state.engine.lease_of(worker, chunk));
        Result::<_>::Ok(lease.map(|lease| (lease.chunk.job, lease.span.start..lease.span.end)))
    })?;
    let mut delivery = None;
    if let Some((job, items)) = leased
        && let Some(job) = job_spec(term, job).await?
    {
        let is_small = body
            .result
            .as_ref()
            .is_none_or(|result| result.get().len() <= INLINE_BYTES);
        delivery = Some(if is_small {
            check(&job, items, body)?
        } else {
            term.blocking(move |_| Ok(check(&job, items, body)?))
                .await?
        });
    }

    let Changed {
        value: (is_accepted, next),
        commit,
    } = term.change(|state, now| {
        let worker = state.workers.key(&worker_id)?;
        let is_accepted = chunk
            .zip(delivery)
            .is_some_and(|(chunk, it)| count(state, now, worker, chunk, it));
        Ok((
            is_accepted,
            wants_next
                .then(|| state.engine.assign(now, worker, None))
                .flatten(),
        ))
    })?;
    let next = match next {
        Some(lease) => deliver(term, lease, commit).await?,
        None => commit.wait_until_durable().await.map(|()| None)?,
    };
    let status = match chunk {
        _ if is_accepted => SubmitStatus::Accepted,
        Some(chunk)
            if term
                .blocking(move |term| Ok(term.store.was_submitted(chunk, &worker_id)?))
                .await? =>
        {
            SubmitStatus::Duplicate
        }
        _ => SubmitStatus::Stale,
    };
    Ok(Submitted { status, next })
}

fn check(job: &JobSpec, items: Range<u64>, body: SubmitChunk) -> Result<Delivery, Invalid> {
    let SubmitChunk {
        done,
        seconds,
        result,
        mut error,
        mut log,
        ..
    } = body;
    let size = items.end - items.start;
    let done = items.start..items.start + done.within("done", 0, size)?;
    if error.is_some() && done == items {
        return Err(Invalid::field(
            "error",
            "is for the item after the `done` ones, but the whole chunk is done",
        ));
    }
    if !(0.0..=1e9).contains(&seconds) {
        return Err(Invalid::field(
            "seconds",
            format!("must be from 0 to 1e9, not {seconds}"),
        ));
    }
    let piece = match result {
        _ if done.is_empty() => None,
        Some(result) => Some(
            job.plan
                .check(done.clone(), &result)
                .map_err(|fault| fault.inside("result"))?,
        ),
        None => {
            return Err(Invalid::field(
                "result",
                "is missing, though `done` is not 0",
            ));
        }
    };
    if let Some(error) = &mut error {
        error
            .stderr
            .iter_mut()
            .chain([&mut error.message])
            .for_each(shorten);
        if error.detail.to_string().len() > MAX_DETAIL_BYTES {
            error.detail = Value::Null;
        }
    }
    log.iter_mut().for_each(shorten);
    Ok(Delivery {
        done,
        piece,
        remarks: Remarks {
            seconds: Some(seconds),
            error,
            log,
        },
    })
}

fn count(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    chunk: ChunkKey,
    delivery: Delivery,
) -> bool {
    let Delivery {
        done,
        piece,
        remarks,
    } = delivery;
    let holds_it = state.engine.lease_of(worker, chunk).is_some();
    let Some(live) = state.open_jobs.get_mut(chunk.job).filter(|_| holds_it) else {
        return false;
    };
    let mut submission = Submission {
        done: done.end - done.start,
        seconds: remarks.seconds.unwrap_or_default(),
        fault: remarks.error.as_ref().map(|error| match error.blame {
            Blame::Item => Fault::Item,
            Blame::Worker => Fault::Worker(error.message.chars().take(500).collect()),
        }),
        discovered: 0,
    };
    if let Some(piece) = piece {
        let merged = live.spec.plan.merge(
            &mut live.tally,
            Done {
                items: done,
                worker: worker.0,
            },
            piece,
        );
        live.counted = merged
            .counted
            .map(|more| more.saturating_add(live.counted.unwrap_or(0)))
            .or(live.counted);
        state.monitor.count_items(
            &live.spec.row.task_type,
            merged.counted.unwrap_or(submission.done),
        );
        submission.discovered = merged.discovered;
        state.batch.write(records::edit(chunk.job.0, merged.edits));
        state.batch.save_tally(chunk.job);
    }
    submit_chunk(state, now, worker, chunk, submission, &remarks)
}

fn shorten(text: &mut String) {
    if text.len() > MAX_LOG_BYTES {
        let cut = text.len() - MAX_LOG_BYTES;
        text.truncate(text.floor_char_boundary(MAX_LOG_BYTES));
        text.push_str(&format!("\n[{cut} more bytes were cut]"));
    }
}
