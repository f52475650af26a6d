//! Creating, reading, changing and deleting schedules.

use std::{cmp::Ordering, collections::HashMap};

use paceline_protocol::{Invalid, ScheduleFields, ScheduleId, ScheduleInfo, Time};
use serde_json::{Value, json};

use super::{calendar::Calendar, owner::take_user, parents, run_draft::RunDraft};
use crate::{
    caller::Caller,
    checks::check_optional_name,
    created::Created,
    fingerprint::fingerprint,
    hidden, jobs,
    refusal::{Refusal, Result},
    state::{AdmissionGuard, Term},
    store::{
        Change, Store,
        schedules::{self, Definition, ScheduleRow},
        uploads,
    },
};

const MAX_SCHEDULES: u64 = 10_000;

/// Reads a schedule. One that the caller may not reach looks like one that does not exist.
pub fn find(store: &Store, caller: &Caller, id: &ScheduleId) -> Result<ScheduleRow> {
    store
        .schedule(id)?
        .filter(|row| caller.may_reach(&row.owner))
        .ok_or_else(|| Refusal::not_found("schedule", id))
}

/// Creates a schedule, or finds that a request with the same id and fields has done so before.
pub fn create(
    term: &Term,
    caller: &Caller,
    mut fields: ScheduleFields,
) -> Result<Created<ScheduleInfo>> {
    let caller = &caller.acting_as(term, take_user(&mut fields)?.as_ref())?;
    if fields.cron.is_none() {
        return Err(Invalid::field("cron", "is missing").into());
    }
    let schedule_id = fields
        .schedule_id
        .clone()
        .unwrap_or_else(ScheduleId::random);
    let mut definition = Definition {
        timezone: "UTC".into(),
        ..Definition::default()
    };
    apply(&mut definition, fields);

    let admission = term.admission.for_schedules();
    if let Some(old) = term.store.schedule(&schedule_id)? {
        restore_secrets(&mut definition, &old.definition);
        let is_same = fingerprint(&json!(old.definition)) == fingerprint(&json!(definition));
        if old.owner != caller.name || !is_same {
            return Err(Refusal::taken("schedule", schedule_id));
        }
        return Ok(Created::earlier(info(old)));
    }
    if term.store.count_schedules(&caller.name)? >= MAX_SCHEDULES {
        let detail = format!("a user may have {MAX_SCHEDULES} schedules; delete some");
        return Err(Refusal::conflict(detail));
    }
    let row = ScheduleRow {
        serial: term.change(|state, _| Ok(state.next_serial()))?.value,
        schedule_id,
        owner: caller.name.clone(),
        created_at: Time::now(),
        next_run_at: None,
        queued_runs: 0,
        last_run_at: None,
        last_error: None,
        definition,
    };
    save(term, &admission, caller, row, true).map(Created::new)
}

/// Changes the fields that are given.
pub fn change(
    term: &Term,
    caller: &Caller,
    id: &ScheduleId,
    mut fields: ScheduleFields,
) -> Result<ScheduleInfo> {
    let admission = term.admission.for_schedules();
    let mut row = find(&term.store, caller, id)?;
    if fields.schedule_id.as_ref().is_some_and(|other| other != id) {
        return Err(Invalid::field("schedule_id", "cannot be changed").into());
    }
    if let Some(user) = take_user(&mut fields)?
        && caller.acting_as(term, Some(&user))?.name != row.owner
    {
        let cause = format!("cannot be changed; this schedule is {}'s", row.owner);
        return Err(Invalid::field("user", cause).into());
    }
    if fields.cron.is_some() || fields.timezone.is_some() {
        row.next_run_at = None;
    }
    let has_new_work = has_work(&fields);
    let stored = row.definition.clone();
    apply(&mut row.definition, fields);
    restore_secrets(&mut row.definition, &stored);
    save(term, &admission, caller, row, has_new_work)
}

/// Deletes a schedule. The runs that it has made stay.
pub fn delete(term: &Term, caller: &Caller, id: &ScheduleId) -> Result<()> {
    let _admission = term.admission.for_schedules();
    let row = find(&term.store, caller, id)?;
    let deleted = term.change(|state, _| {
        state.batch.write(schedules::delete(row.serial));
        Ok(())
    })?;
    deleted.block_until_durable()
}

/// A schedule as its user sees it, without its jobs' secrets.
pub fn info(row: ScheduleRow) -> ScheduleInfo {
    let mut definition = row.definition;
    if let Some(job) = &mut definition.job {
        hidden::hide(job);
    }
    if let Some(pipeline) = &mut definition.pipeline {
        for job in &mut pipeline.jobs {
            hidden::hide(job);
        }
    }
    ScheduleInfo {
        schedule_id: row.schedule_id,
        name: definition.name,
        user: row.owner,
        cron: definition.cron,
        timezone: definition.timezone,
        job: definition.job,
        pipeline: definition.pipeline,
        missed_runs: definition.missed_runs,
        overlap: definition.overlap,
        paused: definition.paused,
        next_run_at: row.next_run_at,
        last_run_at: row.last_run_at,
        last_error: row.last_error,
        created_at: row.created_at,
    }
}

/// Lets work that was read from a schedule be sent back: what was hidden in it keeps its stored value.
///
/// A job of a pipeline is known by its name. One with no name is known by its position, if no job has moved.
fn restore_secrets(new: &mut Definition, stored: &Definition) {
    if let (Some(job), Some(stored_job)) = (&mut new.job, &stored.job) {
        hidden::restore(job, stored_job);
    }
    let (Some(pipeline), Some(stored_pipeline)) = (&mut new.pipeline, &stored.pipeline) else {
        return;
    };
    let identity = |position: usize, job: &Value| match job["name"].as_str() {
        Some(name) => format!("named {name}"),
        None => format!("at {position}"),
    };
    let stored_jobs = stored_pipeline.jobs.iter().enumerate();
    let stored_jobs: HashMap<_, _> = stored_jobs
        .map(|(at, job)| (identity(at, job), job))
        .collect();
    let trusts_positions = keeps_positions(&pipeline.jobs, &stored_pipeline.jobs);
    for (position, job) in pipeline.jobs.iter_mut().enumerate() {
        let is_known = trusts_positions || job["name"].is_string();
        if is_known && let Some(stored_job) = stored_jobs.get(&identity(position, job)) {
            hidden::restore(job, stored_job);
        }
    }
}

/// Whether the jobs are the stored ones with one of them edited, or with more added at the end.
fn keeps_positions(jobs: &[Value], stored_jobs: &[Value]) -> bool {
    let mut edited = 0;
    for (job, stored_job) in jobs.iter().zip(stored_jobs) {
        let mut shown = stored_job.clone();
        hidden::hide(&mut shown);
        let has_same_name = job["name"].is_string() && job["name"] == shown["name"];
        edited += usize::from(!has_same_name && *job != shown);
    }
    match jobs.len().cmp(&stored_jobs.len()) {
        Ordering::Less => false,
        Ordering::Equal => edited <= 1,
        Ordering::Greater => edited == 0,
    }
}

fn has_work(fields: &ScheduleFields) -> bool {
    fields.job.is_some() || fields.pipeline.is_some()
}

/// Overwrites what the fields give. A job replaces a pipeline, and a pipeline replaces a job.
fn apply(definition: &mut Definition, fields: ScheduleFields) {
    if has_work(&fields) {
        definition.job = fields.job;
        definition.pipeline = fields.pipeline;
    }
    if fields.name.is_some() {
        definition.name = fields.name;
    }
    if let Some(cron) = fields.cron {
        definition.cron = cron;
    }
    if let Some(timezone) = fields.timezone {
        definition.timezone = timezone;
    }
    definition.missed_runs = fields.missed_runs.unwrap_or(definition.missed_runs);
    definition.overlap = fields.overlap.unwrap_or(definition.overlap);
    definition.paused = fields.paused.unwrap_or(definition.paused);
}

/// Checks and commits a schedule. Its job or pipeline is checked only if it is new, so that a schedule whose
/// work has become invalid can still be paused.
fn save(
    term: &Term,
    admission: &AdmissionGuard<'_>,
    caller: &Caller,
    mut row: ScheduleRow,
    has_new_work: bool,
) -> Result<ScheduleInfo> {
    let definition = &row.definition;
    check_optional_name("name", definition.name.as_deref())?;
    let calendar = Calendar::new(&definition.cron, &definition.timezone)?;
    if definition.paused {
        row.next_run_at = None;
        row.queued_runs = 0;
    } else if row.next_run_at.is_none() {
        row.next_run_at = calendar.after(Time::now());
    }
    let mut changes = vec![schedules::put(&row)];
    if has_new_work {
        changes.extend(check_work(term, admission, caller, &row)?);
    }
    let saved = term.change(|state, _| {
        state.users.require(&row.owner)?;
        state.batch.write(changes);
        Ok(())
    })?;
    saved.block_until_durable()?;
    term.wakeups.schedules_changed.notify_one();
    Ok(info(row))
}

/// Checks that a run could be created. Gives the statements that make the schedule keep that run's uploads
/// and parents.
fn check_work(
    term: &Term,
    admission: &AdmissionGuard<'_>,
    caller: &Caller,
    row: &ScheduleRow,
) -> Result<Vec<Change>> {
    let run = RunDraft::new(term, row)?;
    let owner = caller.as_owner(&row.owner);
    jobs::check_references(&term.store, admission, &owner, run.jobs())?;
    let mut changes = vec![uploads::release_all(row.serial)];
    for upload in run.jobs().iter().flat_map(|job| &job.uploads) {
        changes.push(uploads::keep(row.serial, upload));
    }
    changes.push(uploads::end_waits(row.serial));
    changes.extend(parents::changes(row.serial, &run));
    Ok(changes)
}
