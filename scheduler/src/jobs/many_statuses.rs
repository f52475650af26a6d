//! Reads the statuses of many jobs, and waits for the first of them to end.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures_util::future::select_all;
use paceline_engine::JobKey;
use paceline_protocol::{JobId, JobStatus, JobsRead, ReadJobs, ReadOutcome};

use super::status::{status, status_of_stored};
use crate::{caller::Caller, refusal::Result, state::Term, store::jobs::JobRow};

/// A reply has at most this many jobs that may be large. Their reader asks again for the others.
const MOST_OF_ANY_SIZE: usize = 32;

/// What one trip to the store has found.
enum Look {
    Answer(JobsRead),
    /// None of these has ended.
    WaitFor(Vec<JobKey>),
}

/// Gives the jobs that have ended, as soon as there is one. If there is none after `wait`, it gives them all.
pub async fn statuses(
    term: &Arc<Term>,
    caller: Caller,
    wanted: ReadJobs,
    wait: Duration,
) -> Result<JobsRead> {
    let deadline = tokio::time::Instant::now() + wait;
    let request = Arc::new((caller, wanted));
    let mut may_wait = !wait.is_zero();
    loop {
        let request = request.clone();
        let found = term.blocking(move |term| look(term, &request.0, &request.1, may_wait));
        let unended = match found.await? {
            Look::Answer(answer) => return Ok(answer),
            Look::WaitFor(unended) => unended,
        };
        match tokio::time::timeout_at(deadline, until_one_ends(term, &unended)).await {
            Ok(ended) => ended?,
            Err(_) => may_wait = false,
        }
        // Jobs that are retried again and again must not keep the request open.
        may_wait &= tokio::time::Instant::now() < deadline;
    }
}

/// There must be at least one job.
async fn until_one_ends(term: &Term, jobs: &[JobKey]) -> Result<()> {
    let watches = term.change(|state, _| Ok(jobs.iter().map(|&job| state.watch(job)).collect()))?;
    let mut watches: Vec<_> = watches.value;
    select_all(watches.iter_mut().map(|it| Box::pin(it.until_ended()))).await;
    Ok(())
}

/// It blocks.
fn look(term: &Term, caller: &Caller, wanted: &ReadJobs, may_wait: bool) -> Result<Look> {
    let small = small_finished(term, caller, &wanted.job_ids)?;
    let mut other_ids = wanted.job_ids.clone();
    other_ids.retain(|id| !small.contains_key(id));
    let rows = term.store.jobs_by_id(&other_ids)?;
    let rows = rows.iter().filter(|row| caller.may_reach(&row.owner));
    let rows: HashMap<&JobId, &JobRow> = rows.map(|row| (&row.job_id, row)).collect();

    let mut outcomes = Vec::with_capacity(wanted.job_ids.len());
    let mut unended = Vec::new();
    let mut room = MOST_OF_ANY_SIZE;
    for id in &wanted.job_ids {
        let outcome = match (small.get(id), rows.get(id)) {
            (Some(status), _) => Some(Ok(status.clone())),
            (None, None) => Some(Err(caller.no_such_job(id))),
            (None, Some(row)) if may_wait && !row.progress.status.has_ended() => {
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
    if !unended.is_empty() && unended.len() == outcomes.len() {
        return Ok(Look::WaitFor(unended));
    }
    let finished = small_finished(term, caller, &wanted.if_finished)?;
    Ok(Look::Answer(JobsRead {
        jobs: outcomes,
        finished: finished.into_values().collect(),
    }))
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
