//! Reads the statuses of many jobs, and waits for the first of them to end.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::select_all;
use paceline_engine::JobKey;
use paceline_protocol::{JobId, JobStatus, JobsRead, ReadOutcome};

use super::status::{status, status_of_stored};
use crate::{caller::Caller, refusal::Result, state::Term, store::jobs::JobRow};

/// A reply has at most this many jobs that may be large. Their reader asks again for the others.
const MOST_OF_ANY_SIZE: usize = 32;

/// The jobs that a request asks for.
pub struct Wanted {
    /// Each with how long to wait for its end.
    pub jobs: Vec<(JobId, Duration)>,
    /// These are given only if they have finished and are small.
    pub if_finished: Vec<JobId>,
}

/// What one trip to the store has found.
struct Look {
    outcomes: Vec<Option<ReadOutcome>>,
    /// The jobs that are still waited for.
    unended: Vec<JobKey>,
    finished: Vec<JobStatus>,
}

/// Returns as soon as one of the jobs has ended, or has been waited for long enough.
pub async fn statuses(term: &Arc<Term>, caller: Caller, wanted: Wanted) -> Result<JobsRead> {
    let began = Instant::now();
    let shortest_wait = wanted.jobs.iter().map(|(_, wait)| *wait).min();
    let request = Arc::new((caller, wanted));
    let look_now = async || {
        let request = request.clone();
        term.blocking(move |term| look(term, &request.0, &request.1, began.elapsed()))
            .await
    };
    let mut found = look_now().await?;
    if let Some(wait) = shortest_wait
        && found.outcomes.iter().all(Option::is_none)
    {
        let end = until_one_ends(term, &found.unended);
        let ended = tokio::time::timeout_at((began + wait).into(), end).await;
        ended.unwrap_or(Ok(()))?;
        found = look_now().await?;
    }
    Ok(JobsRead {
        jobs: found.outcomes,
        finished: found.finished,
    })
}

/// There must be at least one job.
async fn until_one_ends(term: &Term, jobs: &[JobKey]) -> Result<()> {
    let watches = term.change(|state, _| Ok(jobs.iter().map(|&job| state.watch(job)).collect()))?;
    let mut watches: Vec<_> = watches.value;
    select_all(watches.iter_mut().map(|it| Box::pin(it.until_ended()))).await;
    Ok(())
}

/// It blocks.
fn look(term: &Term, caller: &Caller, wanted: &Wanted, waited: Duration) -> Result<Look> {
    let mut ids: Vec<_> = wanted.jobs.iter().map(|(id, _)| id.clone()).collect();
    let small = small_finished(term, caller, &ids)?;
    ids.retain(|id| !small.contains_key(id));
    let rows = term.store.jobs_by_id(&ids)?;
    let rows = rows.iter().filter(|row| caller.may_reach(&row.owner));
    let rows: HashMap<&JobId, &JobRow> = rows.map(|row| (&row.job_id, row)).collect();

    let mut outcomes = Vec::with_capacity(wanted.jobs.len());
    let mut unended = Vec::new();
    let mut room = MOST_OF_ANY_SIZE;
    for (id, wait) in &wanted.jobs {
        let outcome = match (small.get(id), rows.get(id)) {
            (Some(status), _) => Some(Ok(status.clone())),
            (None, None) => Some(Err(caller.no_such_job(id))),
            (None, Some(row)) if !row.progress.status.has_ended() && waited < *wait => {
                unended.push(row.key);
                None
            }
            (None, Some(_)) if room == 0 => None,
            (None, Some(row)) => {
                room -= 1;
                Some(status(term, row))
            }
        };
        outcomes.push(outcome.map(to_outcome));
    }

    // These are read only for the reply, and not before a wait.
    let mut finished = Vec::new();
    if unended.is_empty() || outcomes.iter().any(Option::is_some) {
        finished.extend(small_finished(term, caller, &wanted.if_finished)?.into_values());
    }
    Ok(Look {
        outcomes,
        unended,
        finished,
    })
}

/// Those of the caller's jobs that have finished and are small. One that cannot be read is left out.
fn small_finished(
    term: &Term,
    caller: &Caller,
    ids: &[JobId],
) -> Result<HashMap<JobId, JobStatus>> {
    let mut statuses = HashMap::new();
    for (row, data) in term.store.small_finished_jobs(ids)? {
        if caller.may_reach(&row.owner)
            && let Ok(status) = status_of_stored(term, &row, &data)
        {
            statuses.insert(row.job_id, status);
        }
    }
    Ok(statuses)
}

fn to_outcome(status: Result<JobStatus>) -> ReadOutcome {
    match status {
        Ok(status) => ReadOutcome::Job(Box::new(status)),
        Err(refusal) => ReadOutcome::Problem(refusal.into_problem()),
    }
}
