//! Cancel, pause, retry and delete.

use std::collections::{BTreeMap, BTreeSet};

use paceline_engine::{Ending, JobKey, Progress};
use paceline_protocol::Status;

use super::{
    Caller,
    admit::{check_room, with_ancestry},
};
use crate::{
    refusal::{Refusal, Result},
    store::{
        chunks,
        jobs::{self, JobRow},
        pipelines,
    },
    term::{Core, Live, Term},
};

/// Jobs that have ended stay as they are. Dependants go first, so each is canceled in its own right.
pub fn cancel(term: &Term, jobs: &[JobRow]) -> Result<()> {
    term.commit_blocking(|core, now| {
        jobs.iter()
            .for_each(|job| core.engine.end(now, job.key, Ending::Canceled));
        Ok(())
    })
}

pub fn set_paused(term: &Term, job: &JobRow, paused: bool) -> Result<()> {
    term.commit_blocking(|core, _| {
        core.engine
            .progress(job.key)
            .ok_or_else(|| Refusal::conflict(format!("job {} has ended", job.job_id)))?;
        core.engine.set_paused(job.key, paused);
        Ok(())
    })
}

/// Runs what is missing of these jobs, where they failed or were canceled, and revives the jobs that ended
/// because of them.
pub fn retry(term: &Term, asked: &[JobRow]) -> Result<()> {
    let _admission = term.admission.write();
    term.write_blocking([])?;
    let asked: BTreeSet<_> = asked.iter().map(|job| job.key).collect();
    let (mut revived, mut waiting) = (BTreeMap::new(), Vec::from_iter(asked.clone()));
    while let Some(key) = waiting.pop() {
        if !revived.contains_key(&key)
            && let Some((row, data)) = term.store.whole_job(key)?
            && matches!(row.progress.status, Status::Failed | Status::Canceled)
            && (asked.contains(&key) || !lacks_a_parent(term, &row)?)
        {
            waiting.extend(term.store.jobs_ended_by(key)?);
            let live = (row.progress.chunks > 0)
                .then(|| Live::load(term, row.clone(), &data))
                .transpose()?;
            revived.insert(key, (row, live, term.store.missing_spans(key)?));
        }
    }
    let Some(owner) = revived
        .values()
        .next()
        .map(|(row, ..)| Caller(row.owner.clone()))
    else {
        return Err(Refusal::conflict(
            "only what has failed or was canceled can be retried",
        ));
    };

    let mut outside = BTreeSet::new();
    for (row, ..) in revived.values() {
        for parent in row
            .parents
            .iter()
            .filter(|parent| !revived.contains_key(&JobKey(parent.serial)))
        {
            let refuse = |cause| {
                Refusal::conflict(format!(
                    "job {}'s parent {} {cause}",
                    row.job_id, parent.job_id
                ))
            };
            match term
                .store
                .job_by_key(JobKey(parent.serial))?
                .map(|parent| parent.progress.status)
            {
                None if row.progress.chunks == 0 => return Err(refuse("has been deleted")),
                Some(Status::Failed | Status::Canceled) if asked.contains(&row.key) => {
                    return Err(refuse(
                        "did not finish; retry that one, which revives this one",
                    ));
                }
                _ => outside.insert(JobKey(parent.serial)),
            };
        }
    }
    with_ancestry(term, &Vec::from_iter(outside), |core, now, ancestry| {
        check_room(core, &owner, revived.len())?;
        let rows = revived
            .into_values()
            .map(|(row, live, spans)| (revive(core, row, live), spans))
            .collect();
        ancestry.enter(core, now, rows);
        Ok(())
    })
}

/// Such a dependant can never run, so it stays as it is.
fn lacks_a_parent(term: &Term, job: &JobRow) -> Result<bool> {
    for parent in &job.parents {
        if term.store.job_by_key(JobKey(parent.serial))?.is_none() {
            return Ok(true);
        }
    }
    Ok(false)
}

fn revive(core: &mut Core, row: JobRow, live: Option<Live>) -> JobRow {
    let user = core.users.key(&row.owner);
    core.count_ended(user, row.progress.status, -1);
    core.write([jobs::revive(row.key), chunks::revive_spans(row.key)]);
    if let Some(mut live) = live {
        live.job.plan.retry(&mut live.tally);
        core.live.insert(row.key, live);
        core.touch_tally(row.key);
    }
    JobRow {
        progress: Progress {
            status: Status::Queued,
            failed: 0,
            ..row.progress
        },
        ..row
    }
}

/// Cancels what still runs of these jobs, and removes them with their output.
pub fn delete(term: &Term, jobs: &[JobRow]) -> Result<()> {
    let _admission = term.admission.write();
    let doomed: BTreeSet<_> = jobs.iter().map(|job| job.key).collect();
    for job in jobs {
        if let Some((_, other)) = term
            .store
            .live_dependants(job.key)?
            .iter()
            .find(|(key, _)| !doomed.contains(key))
        {
            let id = &job.job_id;
            return Err(Refusal::conflict(format!(
                "job {other} depends on {id} and has not ended; cancel it first"
            )));
        }
    }
    cancel(term, jobs)?;
    let ended: Vec<_> = jobs
        .iter()
        .map(|job| term.store.job_by_key(job.key))
        .collect::<Result<_, _>>()?;
    term.commit_blocking(|core, _| {
        ended.iter().flatten().for_each(|job| forget(core, job));
        Ok(())
    })?;
    term.trash_filled.notify_one();
    Ok(())
}

/// Removes a job that has ended. The caller holds [`Term::admission`] alone.
pub fn forget(core: &mut Core, job: &JobRow) {
    let user = core.users.key(&job.owner);
    core.count_ended(user, job.progress.status, -1);
    core.write(jobs::delete(job.key));
    core.write(
        job.pipeline_id
            .iter()
            .flat_map(|id| pipelines::delete_if_empty(id, &job.owner)),
    );
    core.touch(job.key);
}
