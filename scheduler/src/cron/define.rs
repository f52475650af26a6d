//! Creating, changing and deleting schedules.

use paceline_protocol::{
    Code, Invalid, ScheduleFields, ScheduleId, ScheduleInfo, Time, without_credentials,
};
use serde_json::{Value, json};

use super::{Calendar, Run};
use crate::{
    checks::check_name,
    fingerprint::fingerprint,
    jobs::{self, Caller},
    refusal::{Refusal, Result},
    store::{
        Store, records,
        schedules::{self, Definition, ScheduleRow},
    },
    term::Term,
};

const MAX_SCHEDULES: u64 = 10_000;

pub fn find(store: &Store, caller: &Caller, id: &ScheduleId) -> Result<ScheduleRow> {
    store
        .schedule(id)?
        .filter(|row| caller.may_reach(&row.owner))
        .ok_or_else(|| Refusal::not_found("schedule", id))
}

/// Creates a schedule, or finds that this very request has done so before. True if it is new.
pub fn create(
    term: &Term,
    caller: &Caller,
    mut fields: ScheduleFields,
) -> Result<(ScheduleInfo, bool)> {
    let schedule_id = fields.schedule_id.take().unwrap_or_else(ScheduleId::random);
    fields
        .cron
        .as_ref()
        .ok_or_else(|| Invalid::field("cron", "is missing"))?;
    let definition = changed(
        Definition {
            timezone: "UTC".into(),
            ..Definition::default()
        },
        fields,
    );
    let _schedules = term.schedules.lock();
    if let Some(old) = term.store.schedule(&schedule_id)? {
        let is_same = fingerprint(&json!(old.definition)) == fingerprint(&json!(definition));
        if old.owner != caller.0 || !is_same {
            return Err(Refusal::taken("schedule", schedule_id));
        }
        return Ok((info(old), false));
    }
    if term.store.count_schedules(&caller.0)? >= MAX_SCHEDULES {
        return Err(Refusal::new(
            Code::Conflict,
            format!("a user may have {MAX_SCHEDULES} schedules; delete some"),
        ));
    }
    let row = ScheduleRow {
        serial: term.change(|core, _| Ok(core.next_serial()))?.0,
        schedule_id,
        owner: caller.0.clone(),
        created_at: Time::now(),
        next_run_at: None,
        queued_runs: 0,
        last_run_at: None,
        last_error: None,
        definition,
    };
    Ok((save(term, row, true)?, true))
}

pub fn change(
    term: &Term,
    caller: &Caller,
    id: &ScheduleId,
    fields: ScheduleFields,
) -> Result<ScheduleInfo> {
    let _schedules = term.schedules.lock();
    let mut row = find(&term.store, caller, id)?;
    if fields.schedule_id.as_ref().is_some_and(|other| other != id) {
        return Err(Invalid::field("schedule_id", "cannot be changed").into());
    }
    if fields.cron.is_some() || fields.timezone.is_some() {
        row.next_run_at = None;
    }
    let has_new_work = fields.job.is_some() || fields.pipeline.is_some();
    row.definition = changed(row.definition, fields);
    save(term, row, has_new_work)
}

/// The runs that it has made stay.
pub fn delete(term: &Term, caller: &Caller, id: &ScheduleId) -> Result<()> {
    let _schedules = term.schedules.lock();
    term.write_blocking(schedules::delete(find(&term.store, caller, id)?.serial))
}

pub fn info(row: ScheduleRow) -> ScheduleInfo {
    let Definition {
        name,
        cron,
        timezone,
        mut job,
        mut pipeline,
        missed_runs,
        overlap,
        paused,
    } = row.definition;
    for job in job
        .iter_mut()
        .chain(pipeline.iter_mut().flat_map(|pipeline| &mut pipeline.jobs))
    {
        if let Some(Value::String(repo)) = job.get_mut("repo") {
            *repo = without_credentials(repo);
        }
    }
    let ScheduleRow {
        schedule_id,
        owner: user,
        next_run_at,
        last_run_at,
        last_error,
        created_at,
        ..
    } = row;
    ScheduleInfo {
        schedule_id,
        name,
        user,
        cron,
        timezone,
        job,
        pipeline,
        missed_runs,
        overlap,
        paused,
        next_run_at,
        last_run_at,
        last_error,
        created_at,
    }
}

fn changed(old: Definition, fields: ScheduleFields) -> Definition {
    let has_new_work = fields.job.is_some() || fields.pipeline.is_some();
    let (job, pipeline) = if has_new_work {
        (fields.job, fields.pipeline)
    } else {
        (old.job, old.pipeline)
    };
    Definition {
        name: fields.name.or(old.name),
        cron: fields.cron.unwrap_or(old.cron),
        timezone: fields.timezone.unwrap_or(old.timezone),
        job,
        pipeline,
        missed_runs: fields.missed_runs.unwrap_or(old.missed_runs),
        overlap: fields.overlap.unwrap_or(old.overlap),
        paused: fields.paused.unwrap_or(old.paused),
    }
}

/// Work that is not new is not checked again, so a schedule that has gone bad can still be paused.
fn save(term: &Term, mut row: ScheduleRow, has_new_work: bool) -> Result<ScheduleInfo> {
    let definition = &row.definition;
    definition
        .name
        .as_deref()
        .map(|name| check_name("name", name))
        .transpose()?;
    let calendar = Calendar::new(&definition.cron, &definition.timezone)?;
    if definition.paused {
        (row.next_run_at, row.queued_runs) = (None, 0);
    } else if row.next_run_at.is_none() {
        row.next_run_at = calendar.after(Time::now());
    }
    let _admission = term.admission.read();
    let mut changes = vec![schedules::put(&row)];
    if has_new_work {
        let owner = Caller(row.owner.clone());
        let run = Run::draft(term, &owner, &row.schedule_id, definition)?;
        jobs::outside_parents(term, &owner, run.jobs())?;
        changes.push(records::release_uploads(row.serial));
        for upload in run.uploads() {
            jobs::own_upload(term, &owner, upload)?;
            changes.push(records::use_upload(row.serial, upload));
        }
    }
    term.write_for(&row.owner, changes)?;
    term.schedules_changed.notify_one();
    Ok(info(row))
}
