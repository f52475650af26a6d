//! Checks drafted jobs against the store, and lets them into the store and the engine.

use std::collections::{HashMap, HashSet};

use paceline_engine::JobKey;
use paceline_protocol::{Invalid, JobId, Status, UploadId};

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

/// Commits jobs, together with whatever `in_same_commit` writes, and gives the last job's status.
/// Parents must come before their dependants, and the caller must know that the jobs' ids are free.
pub fn admit(
    term: &Term,
    _admission: &AdmissionGuard<'_>,
    caller: &Caller,
    drafts: Vec<JobDraft>,
    in_same_commit: impl FnOnce(&mut State),
) -> Result<Status> {
    term.installation.reserve.check_room()?;
    check_uploads(&term.store, caller, uploads_of(&drafts))?;
    let mut parents = find_parents(&term.store, caller, &drafts)?;
    for draft in &drafts {
        let id = &draft.row.job_id;
        if draft.parents.contains(id) {
            let cause = format!("job {id} cannot depend on itself");
            return Err(Invalid::field("depends_on", cause).into());
        }
    }
    let outside_parents = parents.values().flatten();
    let outside_parents: Vec<_> = outside_parents.map(|it| JobKey(it.serial)).collect();

    // The statements are made without the state lock, for which every other request would wait.
    let keys: Changed<Vec<_>> =
        term.change(|state, _| Ok(drafts.iter().map(|_| state.next_serial()).collect()))?;
    let mut changes = Vec::new();
    let mut new_jobs = Vec::with_capacity(drafts.len());
    for (draft, serial) in drafts.into_iter().zip(keys.value) {
        new_jobs.push(prepare(draft, JobKey(serial), &mut parents, &mut changes));
    }
    add_jobs(term, &outside_parents, |state, adder| {
        check_job_cap(state, &caller.name, new_jobs.len())?;
        state.batch.write(changes);
        let mut status = Status::Queued;
        for job in &new_jobs {
            status = insert(state, adder, job);
        }
        in_same_commit(state);
        Ok(status)
    })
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
        let upload = store.upload(id)?;
        if !upload.is_some_and(|upload| caller.may_reach(&upload.owner)) {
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
        Some(id) => Err(Invalid::field("depends_on", format!("there is no job {id}")).into()),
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
    if !draft.uploads.is_empty() {
        changes.push(uploads::end_waits(key.0));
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
