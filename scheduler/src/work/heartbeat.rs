//! `heartbeat`: renews a worker's leases, and tells it which chunks to drop or to end early.

use std::time::Duration;

use paceline_engine::{ChunkKey, WorkerKey};
use paceline_protocol::{ChunkId, Heartbeat, HeartbeatReply, MAX_SLOTS};
use tokio::sync::Notify;

use crate::{
    checks::check_length,
    refusal::Result,
    state::{Changed, State, Term},
};

pub async fn heartbeat(
    term: &Term,
    heartbeat: Heartbeat,
    wait: Duration,
) -> Result<HeartbeatReply> {
    let Heartbeat {
        worker_id,
        chunk_ids,
    } = heartbeat;
    check_length("chunk_ids", chunk_ids.len(), 4 * MAX_SLOTS as usize)?;
    let chunks: Vec<_> = chunk_ids.iter().filter_map(ChunkKey::from_id).collect();
    let renewed = term.change(|state, now| {
        let worker = state.workers.key(&worker_id)?;
        state.engine.heartbeat(now, worker, &chunks);
        let wake = state.mailboxes.open(worker).wake.clone();
        Ok((reply(state, worker, &chunk_ids), wake))
    })?;
    let (first_reply, wake) = renewed.value;
    let has_news = !first_reply.cancel.is_empty() || !first_reply.recall.is_empty();
    let may_leave = first_reply.drain && chunk_ids.is_empty();

    let mut answer = Changed {
        value: first_reply,
        commit: renewed.commit,
    };
    if !wait.is_zero() && !has_news && !may_leave && wait_for_news(term, &wake, wait).await {
        answer =
            term.change(|state, _| Ok(reply(state, state.workers.key(&worker_id)?, &chunk_ids)))?;
    }
    // Only a loss that is on disk may stop a chunk. The usual heartbeat waits for no commit.
    if answer.value.drain || !answer.value.cancel.is_empty() {
        return answer.wait_until_durable().await;
    }
    Ok(answer.value)
}

/// Gives whether news came. It waits at most a third of a lease, since the worker renews its leases only with
/// its next request.
async fn wait_for_news(term: &Term, wake: &Notify, wait: Duration) -> bool {
    let wait = wait.min(term.installation.settings.lease_seconds / 3);
    let woken = tokio::time::timeout(wait, wake.notified());
    matches!(term.over.run_until_cancelled(woken).await, Some(Ok(())))
}

/// Those of the named chunks that the worker does not hold.
pub fn not_held(state: &State, worker: WorkerKey, named: &[ChunkId]) -> Vec<ChunkId> {
    let is_held = |id: &ChunkId| {
        ChunkKey::from_id(id).is_some_and(|chunk| state.engine.lease_of(worker, chunk).is_some())
    };
    named.iter().filter(|id| !is_held(id)).cloned().collect()
}

/// Takes the recalls out of the worker's mailbox, and gives those of chunks that it still holds.
pub fn take_recalls(state: &mut State, worker: WorkerKey) -> Vec<ChunkId> {
    let recalled = std::mem::take(&mut state.mailboxes.open(worker).recalled);
    let held = recalled
        .into_iter()
        .filter(|&chunk| state.engine.lease_of(worker, chunk).is_some());
    held.map(ChunkKey::id).collect()
}

pub fn is_draining(state: &State, worker: WorkerKey) -> bool {
    state
        .workers
        .get(worker)
        .is_some_and(|worker| worker.draining)
}

fn reply(state: &mut State, worker: WorkerKey, named: &[ChunkId]) -> HeartbeatReply {
    // The named chunks show what has been canceled, and this reply has no room for notices.
    let mailbox = state.mailboxes.open(worker);
    mailbox.canceled.clear();
    mailbox.notices.clear();
    HeartbeatReply {
        cancel: not_held(state, worker, named),
        recall: take_recalls(state, worker),
        drain: is_draining(state, worker),
    }
}
