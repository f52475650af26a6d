//! Lets checked jobs into the store and the engine.

use std::{
    collections::{HashMap, HashSet},
    hash::BuildHasher,
};

use paceline_engine::{Ending, JobKey, Micros, NewJob, Span};
use paceline_protocol::{Code, Invalid, JobCreated, JobId, Status, UploadId};
use serde_json::Value;

use super::{Caller, Drafted, Origin, Request};
use crate::{
    refusal::{Refusal, Result},
    store::{
        jobs::{self, JobRow, Parent},
        records,
    },
    term::{Core, Live, Term, open_plan},
};

/// Creates one job, or finds that this very request has done so before. True if it is new.
pub fn create(term: &Term, caller: &Caller, body: Value) -> Result<(JobCreated, bool)> {
    let request = Request::new(body)?;
    let (job_id, has_own_id) = (request.job_id.clone(), request.options.job_id.is_some());
    let repo_roots = &term.installation.settings.repo_root;
    let job = request.draft(
        &Origin {
            caller,
            repo_roots,
            pipeline_id: None,
            schedule_id: None,
        },
        None,
    )?;

    let _admission = term.admission.read();
    let lock = rustc_hash::FxBuildHasher.hash_one(&job_id) as usize % term.id_locks.len();
    let _id = has_own_id.then(|| term.id_locks[lock].lock());
    if has_own_id && let Some(old) = term.store.job(&job_id)? {
        if (&old.owner, &old.body_sha256) != (&caller.0, &job.row.body_sha256) {
            return Err(Refusal::taken("job", job_id));
        }
        return Ok((
            JobCreated {
                job_id,
                status: old.progress.status,
            },
            false,
        ));
    }
    let status = admit(term, caller, vec![job], |_| {})?;
    Ok((JobCreated { job_id, status }, true))
}

/// Commits jobs, parents first, together with whatever `beside` writes. It gives the last one's status.
/// The caller holds [`Term::admission`], and knows their ids to be free.
pub fn admit(
    term: &Term,
    caller: &Caller,
    jobs: Vec<Drafted>,
    beside: impl FnOnce(&mut Core),
) -> Result<Status> {
    for upload in jobs
        .iter()
        .flat_map(|job| &job.uploads)
        .collect::<HashSet<_>>()
    {
        own_upload(term, caller, upload)?;
    }
    let mut known = outside_parents(term, caller, &jobs)?;
    if let Some(job) = jobs
        .iter()
        .find(|job| job.parents.contains(&job.row.job_id))
    {
        return Err(Invalid::field(
            "depends_on",
            format!("job {} cannot depend on itself", job.row.job_id),
        )
        .into());
    }
    let outside: Vec<_> = known.values().map(|parent| JobKey(parent.serial)).collect();
    with_ancestry(term, &outside, |core, now, ancestry| {
        check_room(core, caller, jobs.len())?;
        let rows = jobs
            .into_iter()
            .map(|job| (store_job(core, job, &mut known), Vec::new()))
            .collect();
        beside(core);
        Ok(ancestry.enter(core, now, rows))
    })
}

/// The parents that are not among these jobs. Each must exist, and be the caller's.
pub fn outside_parents(
    term: &Term,
    caller: &Caller,
    jobs: &[Drafted],
) -> Result<HashMap<JobId, Parent>> {
    let inside: HashSet<_> = jobs.iter().map(|job| &job.row.job_id).collect();
    let mut known = HashMap::new();
    for id in jobs
        .iter()
        .flat_map(|job| &job.parents)
        .filter(|parent| !inside.contains(parent))
    {
        if !known.contains_key(id) {
            let parent = term
                .store
                .job(id)?
                .filter(|parent| caller.may_reach(&parent.owner));
            let parent = parent
                .ok_or_else(|| Invalid::field("depends_on", format!("there is no job {id}")))?;
            known.insert(id.clone(), as_parent(&parent));
        }
    }
    Ok(known)
}

pub fn own_upload(term: &Term, caller: &Caller, id: &UploadId) -> Result<()> {
    let upload = term
        .store
        .upload(id)?
        .filter(|upload| caller.may_reach(&upload.owner));
    Ok(upload
        .map(drop)
        .ok_or_else(|| Invalid::field("upload_id", format!("there is no upload {id}")))?)
}

/// How the parents that are no longer in the engine ended.
pub(super) struct Ancestry(HashMap<JobKey, Status>);

/// Commits `event` at a moment when each of these parents is either in the engine or ended in the store.
pub(super) fn with_ancestry<T>(
    term: &Term,
    parents: &[JobKey],
    event: impl FnOnce(&mut Core, Micros, &Ancestry) -> Result<T>,
) -> Result<T> {
    let mut event = Some(event);
    loop {
        let mut stored = HashMap::new();
        for &parent in parents {
            stored.extend(
                term.store
                    .job_by_key(parent)?
                    .map(|row| (parent, row.progress.status)),
            );
        }
        let value = term.commit_blocking(|core, now| {
            // A parent that is neither has ended in a batch that is on its way to the disk.
            let is_settled = stored
                .iter()
                .all(|(&key, status)| status.has_ended() || core.engine.progress(key).is_some());
            event
                .take_if(|_| is_settled)
                .map(|event| event(core, now, &Ancestry(stored)))
                .transpose()
        })?;
        if let Some(value) = value {
            return Ok(value);
        }
    }
}

impl Ancestry {
    /// Puts jobs in the engine, parents first. One whose parent can never finish ends at once.
    pub fn enter(&self, core: &mut Core, now: Micros, jobs: Vec<(JobRow, Vec<Span>)>) -> Status {
        let (mut doomed, mut status) = (Vec::new(), Status::Queued);
        for (row, spans) in jobs {
            let parents = row.parents.iter().map(|parent| JobKey(parent.serial));
            let (parents, ended): (Vec<_>, Vec<_>) =
                parents.partition(|&parent| core.engine.progress(parent).is_some());
            let job = NewJob {
                parents,
                spans,
                ..NewJob::new(row.key, core.rules_of(&row), row.progress)
            };
            core.engine.add_job(now, job);
            core.touch(row.key);
            let fate = ended
                .into_iter()
                .find_map(|parent| match *self.0.get(&parent)? {
                    Status::Failed => Some((Status::Failed, Ending::ParentFailed(parent))),
                    Status::Canceled => Some((Status::Canceled, Ending::ParentCanceled(parent))),
                    _ => None,
                });
            status = fate
                .map(|fate| fate.0)
                .or(core.engine.progress(row.key).map(|it| it.status))
                .unwrap_or(status);
            doomed.extend(fate.map(|(_, ending)| (row.key, ending)));
        }
        doomed
            .into_iter()
            .for_each(|(job, ending)| core.engine.end(now, job, ending));
        status
    }
}

pub(super) fn check_room(core: &Core, caller: &Caller, jobs: usize) -> Result<()> {
    let (user, info) = core
        .users
        .find(&caller.0)
        .ok_or_else(|| Refusal::deleted_user(&caller.0))?;
    let live = core.live_jobs(user);
    match info.max_queued_jobs {
        Some(cap) if live + jobs as u64 > cap.into() => Err(Refusal::new(
            Code::TooManyRequests,
            format!(
                "{} has {live} jobs that have not ended, and max_queued_jobs is {cap}",
                caller.0
            ),
        )),
        _ => Ok(()),
    }
}

fn store_job(core: &mut Core, job: Drafted, known: &mut HashMap<JobId, Parent>) -> JobRow {
    let Drafted {
        mut row,
        parents,
        plan,
        uploads,
        edits,
    } = job;
    row.key = JobKey(core.next_serial());
    row.parents = parents.iter().map(|parent| known[parent].clone()).collect();
    if row.pipeline_id.is_some() {
        known.insert(row.job_id.clone(), as_parent(&row));
    }
    if core.has_room_for_live() {
        let live =
            open_plan(&row.task_type, &plan).and_then(|plan| Live::new(row.clone(), plan, None));
        core.live.extend(live.ok().map(|live| (row.key, live)));
    }
    core.write(jobs::insert(&row, plan));
    core.write(records::edit(row.key.0, edits));
    core.write(
        uploads
            .iter()
            .map(|upload| records::use_upload(row.key.0, upload)),
    );
    row
}

fn as_parent(row: &JobRow) -> Parent {
    Parent {
        serial: row.key.0,
        job_id: row.job_id.clone(),
        name: row.name.clone(),
    }
}
