//! `assign_chunk`: gives a slot its next chunk, now or as soon as there is one.

use std::{sync::Arc, time::Duration};

use paceline_engine::{JobKey, Wanted};
use paceline_protocol::{Chunk, WorkerId};

use super::{outgoing::Outgoing, waiting::Waiting};
use crate::{
    refusal::Result,
    state::{Commit, Term},
};

pub async fn assign(
    term: &Arc<Term>,
    id: &WorkerId,
    only: Option<JobKey>,
    wait: Duration,
) -> Result<Option<Chunk>> {
    let asked = term.change(|state, now| {
        let worker = state.workers.key(id)?;
        let mut outgoing = Outgoing::new(term, state, worker);
        outgoing
            .leases
            .extend(state.engine.assign(now, worker, only));
        let mut waiting = None;
        if outgoing.leases.is_empty() && !wait.is_zero() {
            let wanted = only.map_or(Wanted::AnyChunk, Wanted::ChunkOf);
            waiting = Some(Waiting::begin(term, state, now, worker, wanted));
        }
        Ok((outgoing, waiting))
    })?;
    match asked.value {
        (mut outgoing, None) => deliver_one(&mut outgoing, asked.commit).await,
        (_, Some(mut waiting)) => {
            let _ = tokio::time::timeout(wait, waiting.answered()).await;
            let commit = waiting.stop();
            deliver_one(&mut waiting.outgoing, commit).await
        }
    }
}

/// With no lease, there is no commit to wait for.
async fn deliver_one(outgoing: &mut Outgoing<'_>, commit: Commit) -> Result<Option<Chunk>> {
    if outgoing.leases.is_empty() {
        return Ok(None);
    }
    let assignment = outgoing.deliver(commit).await?.pop();
    Ok(assignment.map(|assignment| assignment.chunk))
}
