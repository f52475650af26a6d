//! Checks drafted jobs against the store, and lets them into the store and the engine.

use std::collections::{HashMap, HashSet};

use paceline_engine::JobKey;
use paceline_protocol::{Invalid, JobId, Status};

use super::{
    add::{JobAdder, add_jobs, check_job_cap},
    draft::JobDraft,
};
use crate::{
    caller::Caller,
    refusal::Result,
    state::{AdmissionGuard, OpenJob, State, Term, open_plan},
    store::{
        Store,
        jobs::{self, JobRow, Parent},
        records,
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
    check_uploads(&term.store, caller, &drafts)?;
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
    add_jobs(term, &outside_parents, |state, adder| {
        check_job_cap(state, &caller.name, drafts.len())?;
        let mut status = Status::Queued;
        for draft in drafts {
            status = insert(state, adder, draft, &mut parents);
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
    check_uploads(store, caller, drafts)
}

fn check_uploads(store: &Store, caller: &Caller, drafts: &[JobDraft]) -> Result<()> {
    let ids: HashSet<_> = drafts.iter().flat_map(|draft| &draft.uploads).collect();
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
    for id in drafts.iter().flat_map(|draft| &draft.parents) {
        if parents.contains_key(id) {
            continue;
        }
        let parent = if drafted.contains(id) {
            None
        } else {
            Some(stored_parent(store, caller, id)?)
        };
        parents.insert(id.clone(), parent);
    }
    Ok(parents)
}

fn stored_parent(store: &Store, caller: &Caller, id: &JobId) -> Result<Parent> {
    match store.job(id)? {
        Some(row) if caller.may_reach(&row.owner) => Ok(as_parent(&row)),
        _ => Err(Invalid::field("depends_on", format!("there is no job {id}")).into()),
    }
}

/// Gives a draft its key, adds it to the batch and the engine, and gives its status.
fn insert(
    state: &mut State,
    adder: &mut JobAdder,
    draft: JobDraft,
    parents: &mut Parents,
) -> Status {
    let mut row = draft.row;
    let key = JobKey(state.next_serial());
    row.key = key;
    for id in &draft.parents {
        let parent = parents[id].clone();
        row.parents
            .push(parent.expect("parents come before their dependants"));
    }
    if let Some(entry) = parents.get_mut(&row.job_id) {
        *entry = Some(as_parent(&row));
    }

    // A plan that cannot be opened here fails its job when the job starts.
    if state.open_jobs.has_room()
        && let Ok(plan) = open_plan(&row.task_type, &draft.plan)
        && let Ok(job) = OpenJob::new(row.clone(), plan, None)
    {
        state.open_jobs.insert(job);
    }
    state.batch.write(jobs::insert(&row, draft.plan));
    state.batch.write(records::edit(key.0, draft.edits));
    for upload in &draft.uploads {
        state.batch.write([records::use_upload(key.0, upload)]);
    }

    let status = adder.add(state, &row, Vec::new());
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
