//! The earlier jobs that a new one names in `like` and `reuse`. Everything here blocks.

use std::mem;

use paceline_protocol::{Count, Invalid, JobId, JobOptions, Resources, from_value};
use paceline_workload::JobFields;
use serde_json::{Value, json};

use super::request::JobRequest;
use crate::{
    caller::Caller,
    state::{JobHost, Term, open_plan},
    store::jobs::{JobData, JobRow},
};

/// Gives a request every field that it lacks and that the job in its `like` has.
///
/// What belongs to one run is not taken: `job_id`, `depends_on`, `execute_after`, `open` and `reuse`.
pub fn fill_in_from_like(
    term: &Term,
    caller: &Caller,
    request: &mut JobRequest,
) -> Result<(), Invalid> {
    let Some(id) = request.options.like.clone() else {
        return Ok(());
    };
    let refuse =
        |cause: String| Invalid::field("like", format!("job {id} cannot be used: {cause}"));
    let (row, data) = read(term, caller, "like", &id)?;
    if let Some(wanted) = &request.options.task_type
        && *wanted != row.task_type
    {
        return Err(refuse(format!(
            "it is a {} job, and this is a {wanted} job",
            row.task_type
        )));
    }
    let changes = mem::take(&mut request.task_fields).into_iter().collect();
    let total = row.progress.total.unwrap_or(0);
    let plan = open_plan(&row.task_type, &data.plan);
    let fields = plan.and_then(|plan| plan.like(changes, total, &JobHost::unwatched(term, &row)));
    let mut fields = fields.map_err(|error| refuse(error.to_string()))?;
    fill_in_chunking(&mut fields, &row);
    request.task_fields = fields.into_iter().collect();
    fill_in_options(&mut request.options, row)
}

/// Refuses to reuse a job whose results are of another kind, or may yet change.
pub fn check_can_reuse(
    term: &Term,
    caller: &Caller,
    id: &JobId,
    task_type: &str,
) -> Result<(), Invalid> {
    let (row, _) = read(term, caller, "reuse", id)?;
    let cause = if row.task_type != task_type {
        format!(
            "job {id} is a {} job, and this is a {task_type} job",
            row.task_type
        )
    } else if !row.progress.status.has_ended() {
        format!(
            "job {id} is {}; wait for it or cancel it first",
            row.progress.status
        )
    } else {
        return Ok(());
    };
    Err(Invalid::field("reuse", cause))
}

fn read(
    term: &Term,
    caller: &Caller,
    field: &str,
    id: &JobId,
) -> Result<(JobRow, JobData), Invalid> {
    let refuse = |cause: String| Invalid::field(field, cause);
    let row = caller
        .job(&term.store, id)
        .map_err(|refusal| refuse(refusal.to_string()))?;
    let stored = term
        .store
        .whole_job(row.key)
        .map_err(|error| refuse(error.to_string()))?;
    stored.ok_or_else(|| refuse(format!("there is no job {id}")))
}

/// These fields are the task type's own, but the scheduler keeps them, as the job's shape.
fn fill_in_chunking(fields: &mut JobFields, row: &JobRow) {
    let shape = row.rules.shape;
    // Either of these says all about when the job stops.
    if !fields.contains_key("keep_going") && !fields.contains_key("max_failures") {
        fields.insert("keep_going".into(), json!(shape.keep_going));
        fields.insert("max_failures".into(), json!(shape.max_failures));
    }
    let max_chunk_items = Some(shape.max_chunk_items).filter(|&items| items < u64::MAX);
    fields
        .entry("max_chunk_items")
        .or_insert(json!(max_chunk_items));
    fields.entry("speculate").or_insert(json!(shape.speculate));
}

fn fill_in_options(options: &mut JobOptions, row: JobRow) -> Result<(), Invalid> {
    let rules = row.rules;
    options.task_type = Some(row.task_type);
    options.name = options.name.take().or(row.name);
    options
        .target_chunk_seconds
        .get_or_insert(rules.target_seconds.into());
    options
        .min_workers
        .get_or_insert(Count(rules.min_workers.into()));
    options.priority.get_or_insert(rules.priority);
    options
        .max_retries
        .get_or_insert(Count(rules.max_retries.into()));
    options.timeout_seconds = options.timeout_seconds.or(rules.timeout_seconds);
    let stall_timeout_seconds = rules.stall_timeout_seconds.map(f64::from);
    options.stall_timeout_seconds = options.stall_timeout_seconds.or(stall_timeout_seconds);
    options.labels.get_or_insert(rules.labels);
    let max_running = rules.max_running.map(|count| Count(count.into()));
    options.max_running = options.max_running.or(max_running);
    options.max_starts_per_second = options
        .max_starts_per_second
        .or(rules.max_starts_per_second);
    if !rules.resources.is_empty() {
        options.resources = from_value(changed_resources(
            &rules.resources,
            json!(options.resources),
        ))?;
    }
    Ok(())
}

/// A list of alternatives replaces the earlier ones. A single request changes only the amounts that it names.
fn changed_resources(earlier: &[Resources], change: Value) -> Value {
    if change.is_array() {
        return change;
    }
    let amounts = change.as_object().into_iter().flatten();
    let mut alternatives: Vec<_> = earlier.iter().map(|it| json!(it)).collect();
    for (name, amount) in amounts.filter(|(_, amount)| !amount.is_null()) {
        for alternative in &mut alternatives {
            alternative[name] = amount.clone();
        }
    }
    alternatives.into()
}
