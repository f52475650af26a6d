//! Makes every check of a new job that needs no lock, and drafts its row.

use std::collections::{BTreeMap, HashSet};

use paceline_engine::{JobKey, Progress};
use paceline_protocol::{
    Count, Invalid, JobId, JobOptions, PipelineId, Priority, RESOURCES_CAPABILITY, Resources,
    ScheduleId, Time, UploadId,
};
use paceline_workload::{Edits, Shape, Submitter};
use serde_json::Value;

use super::{earlier, request::JobRequest};
use crate::{
    caller::Caller,
    checks::{check_labels, check_length, check_optional_name},
    state::Term,
    store::jobs::{JobRow, StoredRules},
};

const MAX_PARENTS: usize = 100_000;
const MOST_RUNNING: u64 = 1_000_000_000;
const DEFAULT_TARGET_SECONDS: f64 = 2.0;
const DEFAULT_MAX_RETRIES: u64 = 3;

/// Where a new job comes from.
pub struct Origin<'a> {
    pub caller: &'a Caller,
    pub pipeline_id: Option<&'a PipelineId>,
    /// The ids of the named jobs of the same pipeline.
    pub siblings: Option<&'a BTreeMap<String, JobId>>,
    pub schedule_id: Option<&'a ScheduleId>,
}

/// A job that has passed every check that needs no lock.
pub struct JobDraft {
    /// It has neither its key nor its parents yet.
    pub row: JobRow,
    /// Each parent once.
    pub parents: Vec<JobId>,
    /// The task type's plan, as JSON.
    pub plan: String,
    /// The uploads that the job keeps from being deleted.
    pub uploads: Vec<UploadId>,
    /// The records that the job starts with.
    pub edits: Edits,
}

/// It blocks.
pub fn draft(
    term: &Term,
    mut request: JobRequest,
    origin: &Origin<'_>,
) -> Result<JobDraft, Invalid> {
    earlier::fill_in_from_like(term, origin.caller, &mut request)?;
    let task_type = request.task_type()?;
    let submitter = Submitter {
        is_admin: origin.caller.is_admin(),
        repo_roots: &term.installation.settings.repo_root,
        siblings: origin.siblings,
    };
    let task_fields = Value::Object(request.task_fields.into_iter().collect());
    let task = (task_type.draft)(task_fields, &submitter)?;
    if let Some(id) = &task.reused_job {
        earlier::check_can_reuse(term, origin.caller, id, task_type.name)?;
    }

    let options = request.options;
    let parents = parents(&options, task.parents, &submitter)?;
    let rules = rules(&options, task.shape, task.paths, task.capabilities)?;
    check_optional_name("name", options.name.as_deref())?;
    let row = JobRow {
        key: JobKey(0),
        job_id: request.job_id,
        owner: origin.caller.name.clone(),
        name: options.name,
        task_type: task_type.name.into(),
        pipeline_id: origin.pipeline_id.cloned(),
        schedule_id: origin.schedule_id.cloned(),
        created_at: Time::now(),
        progress: Progress {
            is_open: task.is_open,
            ..Progress::new(task.items)
        },
        counted: None,
        finished_at: None,
        stopped_for: 0,
        body_sha256: request.body_sha256,
        rules,
        parents: Vec::new(),
        error: None,
    };
    Ok(JobDraft {
        row,
        parents,
        plan: task.plan,
        uploads: task.uploads,
        edits: task.edits,
    })
}

/// Gives the parents in `depends_on`, and then those that the task type's own fields name.
fn parents(
    options: &JobOptions,
    of_task: Vec<JobId>,
    submitter: &Submitter<'_>,
) -> Result<Vec<JobId>, Invalid> {
    let names = options.depends_on.as_deref().unwrap_or_default();
    check_length("depends_on", names.len(), MAX_PARENTS)?;
    let mut parents = Vec::with_capacity(names.len() + of_task.len());
    for name in names {
        parents.push(submitter.job("depends_on", name)?);
    }
    parents.extend(of_task);
    let mut seen = HashSet::new();
    parents.retain(|parent| seen.insert(parent.clone()));
    Ok(parents)
}

fn rules(
    options: &JobOptions,
    shape: Shape,
    paths: Vec<String>,
    mut capabilities: Vec<String>,
) -> Result<StoredRules, Invalid> {
    let mut labels = options.labels.clone().unwrap_or_default();
    check_labels("labels", &labels)?;
    labels.sort();
    labels.dedup();
    let target_seconds = seconds(
        "target_chunk_seconds",
        options.target_chunk_seconds,
        86_400.0,
    )?;
    let max_retries = count("max_retries", options.max_retries, 1000)?;
    let min_workers = count("min_workers", options.min_workers, 1_000_000)?;
    let resources = resources(options, shape)?;
    if !resources.is_empty() {
        capabilities.push(RESOURCES_CAPABILITY.into());
    }
    let max_running = options.max_running;
    let max_running = max_running.map(|count| count.within("max_running", 1, MOST_RUNNING));
    Ok(StoredRules {
        shape,
        priority: options.priority.unwrap_or(Priority::NORMAL),
        target_seconds: target_seconds.unwrap_or(DEFAULT_TARGET_SECONDS) as f32,
        max_retries: max_retries.unwrap_or(DEFAULT_MAX_RETRIES) as u16,
        min_workers: min_workers.unwrap_or(0) as u32,
        timeout_seconds: seconds("timeout_seconds", options.timeout_seconds, 1e9)?,
        stall_timeout_seconds: stall_timeout_seconds(options)?,
        execute_after: options.execute_after.map_or(0, |time| time.micros().max(0)),
        labels,
        paths,
        capabilities,
        resources,
        max_running: max_running.transpose()?.map(|count| count as u32),
        max_starts_per_second: max_starts_per_second(options, shape)?,
    })
}

fn resources(options: &JobOptions, shape: Shape) -> Result<Vec<Resources>, Invalid> {
    let Some(field) = &options.resources else {
        return Ok(Vec::new());
    };
    check_is_user_code("resources", shape)?;
    field.alternatives()
}

fn max_starts_per_second(options: &JobOptions, shape: Shape) -> Result<Option<f64>, Invalid> {
    let field = "max_starts_per_second";
    let Some(limit) = options.max_starts_per_second else {
        return Ok(None);
    };
    check_is_user_code(field, shape)?;
    if !(1e-6..=1e6).contains(&limit) {
        let cause = format!("must be from 0.000001 to 1000000, not {limit}");
        return Err(Invalid::field(field, cause));
    }
    Ok(Some(limit))
}

fn check_is_user_code(field: &str, shape: Shape) -> Result<(), Invalid> {
    if shape.user_code {
        return Ok(());
    }
    Err(Invalid::field(field, "is only for command and python jobs"))
}

/// 0 is allowed too, and turns the scheduler's default off.
fn stall_timeout_seconds(options: &JobOptions) -> Result<Option<f32>, Invalid> {
    let given = options.stall_timeout_seconds;
    seconds("stall_timeout_seconds", given.filter(|&it| it != 0.0), 1e9)?;
    Ok(given.map(|seconds| seconds as f32))
}

fn count(field: &str, count: Option<Count>, most: u64) -> Result<Option<u64>, Invalid> {
    count.map(|count| count.within(field, 0, most)).transpose()
}

fn seconds(field: &str, seconds: Option<f64>, most: f64) -> Result<Option<f64>, Invalid> {
    if let Some(seconds) = seconds
        && !(0.001..=most).contains(&seconds)
    {
        let cause = format!("must be from 0.001 to {most}, not {seconds}");
        return Err(Invalid::field(field, cause));
    }
    Ok(seconds)
}
