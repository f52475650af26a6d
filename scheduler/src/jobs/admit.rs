//! Checks drafted jobs against the store, and lets them into the store and the engine.

use std::collections::{HashMap, HashSet};

use paceline_engine::JobKey;
use paceline_protocol::{Invalid, JobId, Status, UploadId, UserName};

use super::{
    add::{JobAdder, add_jobs, check_job_cap},
    draft::JobDraft,
};
use crate::{
    caller::Caller,
    refusal::Result,
    state::{AdmissionGuard, Changed, OpenJob, State, Term, open_plan},
    store::{
        Change, Store,
        jobs::{self, JobRow, Parent},
        records, uploads,
    },
};

/// Every job that some of the drafts depend on. One that is a draft itself is `None` until it has a key.
type Parents = HashMap<JobId, Option<Parent>>;

/// Jobs of one user that get in together or not at all, and whose references have been checked.
pub(super) struct CheckedJobs {
    owner: UserName,
    drafts: Vec<JobDraft>,
    parents: Parents,
}

/// The same, once their statements have been made.
struct PreparedJobs {
    owner: UserName,
    jobs: Vec<NewJob>,
    changes: Vec<Change>,
}

/// Commits jobs, together with whatever `in_same_commit` writes, and gives the last job's status.
/// Parents must come before their dependants, and the caller must know that the jobs' ids are free.
pub fn admit(
    term: &Term,
    admission: &AdmissionGuard<'_>,
    caller: &Caller,
    drafts: Vec<JobDraft>,
    in_same_commit: impl FnOnce(&mut State),
) -> Result<Status> {
    term.installation.reserve.check_room()?;
    check_uploads(&term.store, caller, uploads_of(&drafts))?;
    let checked = check_parents(&term.store, caller, drafts)?;
    let mut outcomes = admit_each(term, admission, vec![checked], in_same_commit)?;
    outcomes.pop().expect("an outcome for each group")
}

pub(super) fn check_parents(
    store: &Store,
    caller: &Caller,
    drafts: Vec<JobDraft>,
) -> Result<CheckedJobs> {
    let parents = find_parents(store, caller, &drafts)?;
    for draft in &drafts {
        let id = &draft.row.job_id;
        if draft.parents.contains(id) {
            let cause = format!("job {id} cannot depend on itself");
            return Err(Invalid::field("depends_on", cause).into());
        }
    }
    Ok(CheckedJobs {
        owner: caller.name.clone(),
        drafts,
        parents,
    })
}

/// Commits groups of jobs at once. For each, it gives the last job's status, or why the group was refused.
/// `in_same_commit` runs only if none was.
pub(super) fn admit_each(
    term: &Term,
    _admission: &AdmissionGuard<'_>,
    groups: Vec<CheckedJobs>,
    in_same_commit: impl FnOnce(&mut State),
) -> Result<Vec<Result<Status>>> {
    let outside_parents = groups.iter().flat_map(|it| it.parents.values().flatten());
    let outside_parents: Vec<_> = outside_parents.map(|it| JobKey(it.serial)).collect();

    // The statements are made without the state lock, for which every other request would wait.
    let drafts = groups.iter().flat_map(|group| &group.drafts);
    let keys: Changed<Vec<_>> =
        term.change(|state, _| Ok(drafts.map(|_| JobKey(state.next_serial())).collect()))?;
    let mut keys = keys.value.into_iter();
    let mut named_uploads = HashSet::new();
    let groups = groups
        .into_iter()
        .map(|it| prepare_all(it, &mut keys, &mut named_uploads));
    let groups: Vec<_> = groups.collect();

    add_jobs(term, &outside_parents, |state, adder| {
        let outcomes = groups.into_iter().map(|it| insert_all(state, adder, it));
        let outcomes: Vec<_> = outcomes.collect();
        if outcomes.iter().all(Result::is_ok) {
            in_same_commit(state);
        }
        Ok(outcomes)
    })
}

/// `named_uploads` has those of the jobs before these in the same commit.
fn prepare_all(
    mut group: CheckedJobs,
    keys: &mut impl Iterator<Item = JobKey>,
    named_uploads: &mut HashSet<UploadId>,
) -> PreparedJobs {
    let mut changes = Vec::new();
    let mut jobs = Vec::with_capacity(group.drafts.len());
    for (draft, key) in group.drafts.into_iter().zip(keys) {
        let named_before = named_uploads.len();
        named_uploads.extend(draft.uploads.iter().cloned());
        jobs.push(prepare(draft, key, &mut group.parents, &mut changes));
        // Jobs often name the same uploads, and this statement cannot be sent together with others.
        if named_uploads.len() > named_before {
            changes.push(uploads::end_waits(key.0));
        }
    }
    PreparedJobs {
        owner: group.owner,
        jobs,
        changes,
    }
}

/// Gives the last job's status.
fn insert_all(state: &mut State, adder: &mut JobAdder, group: PreparedJobs) -> Result<Status> {
    check_job_cap(state, &group.owner, group.jobs.len())?;
    state.batch.write(group.changes);
    let mut status = Status::Queued;
    for job in &group.jobs {
        status = insert(state, adder, job);
    }
    Ok(status)
}

/// Checks that the parents and the uploads which the drafts name exist, and are the caller's.
pub fn check_references(
    store: &Store,
    _admission: &AdmissionGuard<'_>,
    caller: &Caller,
    drafts: &[JobDraft],
) -> Result<()> {
    find_parents(store, caller, drafts)?;
    check_uploads(store, caller, uploads_of(drafts))
}

fn uploads_of(drafts: &[JobDraft]) -> HashSet<&UploadId> {
    drafts.iter().flat_map(|draft| &draft.uploads).collect()
}

/// Hold the admission lock until the uploads are kept.
pub(super) fn check_uploads(store: &Store, caller: &Caller, ids: HashSet<&UploadId>) -> Result<()> {
    for id in ids {
        if caller.upload(store, id)?.is_none() {
            return Err(Invalid::field("upload_id", format!("there is no upload {id}")).into());
        }
    }
    Ok(())
}

/// A parent that is not among the drafts must be in the store, and be the caller's.
fn find_parents(store: &Store, caller: &Caller, drafts: &[JobDraft]) -> Result<Parents> {
    let drafted: HashSet<_> = drafts.iter().map(|draft| &draft.row.job_id).collect();
    let mut parents = Parents::new();
    let mut outside = Vec::new();
    for id in drafts.iter().flat_map(|draft| &draft.parents) {
        if parents.insert(id.clone(), None).is_none() && !drafted.contains(id) {
            outside.push(id.clone());
        }
    }
    for row in store.jobs_by_id(&outside)? {
        if caller.may_reach(&row.owner) {
            parents.insert(row.job_id.clone(), Some(as_parent(&row)));
        }
    }
    match outside.iter().find(|&id| parents[id].is_none()) {
        Some(id) => Err(Invalid::field("depends_on", caller.no_such_job(id).to_string()).into()),
        None => Ok(parents),
    }
}

/// A job whose statements have been made.
struct NewJob {
    row: JobRow,
    /// The task type's plan, as JSON.
    plan: String,
}

/// Gives a draft its key and its parents, and adds the statements that store it to `changes`.
fn prepare(
    draft: JobDraft,
    key: JobKey,
    parents: &mut Parents,
    changes: &mut Vec<Change>,
) -> NewJob {
    let mut row = draft.row;
    row.key = key;
    for id in &draft.parents {
        let parent = parents[id].clone();
        row.parents
            .push(parent.expect("parents come before their dependants"));
    }
    if let Some(entry) = parents.get_mut(&row.job_id) {
        *entry = Some(as_parent(&row));
    }

    changes.extend(jobs::insert(&row, draft.plan.clone()));
    changes.extend(records::edit(key.0, draft.edits));
    for upload in &draft.uploads {
        changes.push(uploads::keep(key.0, upload));
    }
    NewJob {
        row,
        plan: draft.plan,
    }
}

/// Adds a job to the engine, and gives its status.
fn insert(state: &mut State, adder: &mut JobAdder, NewJob { row, plan }: &NewJob) -> Status {
    // A plan that cannot be opened here fails its job when the job starts.
    if state.open_jobs.has_room()
        && let Ok(plan) = open_plan(&row.task_type, plan)
        && let Ok(job) = OpenJob::new(row.clone(), plan, None)
    {
        state.open_jobs.insert(job);
    }
    let key = row.key;
    let status = adder.add(state, row, Vec::new());
    if state.engine.progress(key) == Some(row.progress) {
        state.batch.announce(key);
    } else {
        state.batch.save_progress(key);
    }
    status
}

fn as_parent(row: &JobRow) -> Parent {
    Parent {
        serial: row.key.0,
        job_id: row.job_id.clone(),
        name: row.name.clone(),
    }
}
