//! Reads and checks the body of a new job.

use std::{collections::BTreeMap, path::PathBuf};

use paceline_engine::{JobKey, Progress};
use paceline_protocol::{
    Count, Invalid, JobId, JobOptions, PipelineId, Priority, ScheduleId, Time, UploadId,
    from_value, nearest,
};
use paceline_workload::{Draft, Edits, Submitter, TaskType};
use paceline_workloads::TASK_TYPES;
use serde_json::{Map, Value};

use super::Caller;
use crate::{
    checks::{check_labels, check_length, check_name},
    fingerprint::fingerprint,
    store::jobs::{JobRow, StoredRules},
};

const MAX_PARENTS: usize = 100_000;

/// Where a new job comes from.
pub struct Origin<'a> {
    pub caller: &'a Caller,
    pub repo_roots: &'a [PathBuf],
    pub pipeline_id: Option<&'a PipelineId>,
    pub schedule_id: Option<&'a ScheduleId>,
}

/// A body, split into the fields that every job takes and those of its task type.
pub struct Request {
    pub options: JobOptions,
    /// The one that it asked for, or a new one.
    pub job_id: JobId,
    fields: Map<String, Value>,
    sha256: String,
}

/// A job that has passed every check that needs no store. Its row has neither key nor parents yet.
pub struct Drafted {
    pub row: JobRow,
    pub parents: Vec<JobId>,
    pub plan: String,
    pub uploads: Vec<UploadId>,
    pub edits: Edits,
}

impl Request {
    pub fn new(body: Value) -> Result<Self, Invalid> {
        let sha256 = fingerprint(&body);
        let Value::Object(body) = body else {
            return Err(Invalid::new(
                "a job is a JSON object, such as {\"task_type\": \"pi\", \"points\": 1e9}",
            ));
        };
        let (options, fields) = body
            .into_iter()
            .partition(|(name, _)| JobOptions::FIELDS.contains(&name.as_str()));
        let options: JobOptions = from_value(Value::Object(options))?;
        Ok(Self {
            job_id: options.job_id.clone().unwrap_or_else(JobId::random),
            options,
            fields,
            sha256,
        })
    }

    pub fn draft(
        self,
        origin: &Origin<'_>,
        siblings: Option<&BTreeMap<String, JobId>>,
    ) -> Result<Drafted, Invalid> {
        let task_type = self.task_type()?;
        let Self {
            options,
            job_id,
            fields,
            sha256,
        } = self;
        let submitter = Submitter {
            is_admin: origin.caller.is_admin(),
            repo_roots: origin.repo_roots,
            siblings,
        };
        let Draft {
            plan,
            items,
            shape,
            paths,
            parents,
            uploads,
            edits,
        } = (task_type.draft)(Value::Object(fields), &submitter)?;

        let named = options.depends_on.unwrap_or_default();
        check_length("depends_on", named.len(), MAX_PARENTS)?;
        let named: Vec<_> = named
            .iter()
            .map(|name| submitter.job("depends_on", name))
            .collect::<Result<_, _>>()?;
        let mut seen = std::collections::HashSet::new();
        let parents = named
            .into_iter()
            .chain(parents)
            .filter(|parent| seen.insert(parent.clone()))
            .collect();

        let count = |field, count: Option<Count>, default, most| {
            count.map_or(Ok(default), |count| {
                count.within(field, 0, most).map(|count| count as u32)
            })
        };
        let mut labels = options.labels.unwrap_or_default();
        check_labels("labels", &labels)?;
        labels.sort();
        labels.dedup();
        let rules = StoredRules {
            shape,
            priority: options.priority.unwrap_or(Priority::NORMAL),
            target_seconds: seconds(
                "target_chunk_seconds",
                options.target_chunk_seconds,
                86_400.0,
            )?
            .unwrap_or(2.0) as f32,
            max_retries: count("max_retries", options.max_retries, 3, 1000)? as u16,
            min_workers: count("min_workers", options.min_workers, 0, 1_000_000)?,
            timeout_seconds: seconds("timeout_seconds", options.timeout_seconds, 1e9)?,
            execute_after: options.execute_after.map_or(0, |time| time.micros().max(0)),
            labels,
            paths,
        };
        options
            .name
            .as_deref()
            .map(|name| check_name("name", name))
            .transpose()?;
        let row = JobRow {
            key: JobKey(0),
            job_id,
            owner: origin.caller.0.clone(),
            name: options.name,
            task_type: task_type.name.into(),
            pipeline_id: origin.pipeline_id.cloned(),
            schedule_id: origin.schedule_id.cloned(),
            created_at: Time::now(),
            progress: Progress::new(items),
            counted: None,
            finished_at: None,
            body_sha256: sha256,
            rules,
            parents: Vec::new(),
            error: None,
        };
        Ok(Drafted {
            row,
            parents,
            plan,
            uploads,
            edits,
        })
    }

    fn task_type(&self) -> Result<&'static TaskType, Invalid> {
        let names = || TASK_TYPES.iter().map(|task_type| task_type.name);
        let listed = || names().collect::<Vec<_>>().join(", ");
        let is_like = |field: &String, name: &str| {
            strsim::damerau_levenshtein(&field.to_lowercase(), name) <= 2
        };
        let short = || self.fields.keys().filter(|field| field.len() < 16);
        let name = match (
            &self.options.task_type,
            short().find(|field| is_like(field, "task_type")),
        ) {
            (Some(name), _) => name,
            (None, Some(field)) => {
                return Err(Invalid::field(
                    field,
                    "unknown field; did you mean `task_type`?",
                ));
            }
            (None, None) if short().any(|field| is_like(field, "points")) => "pi",
            (None, None) => {
                return Err(Invalid::field(
                    "task_type",
                    format!("is missing; use one of {}", listed()),
                ));
            }
        };
        paceline_workloads::find(name).ok_or_else(|| {
            let (shown, near) = (
                name.chars().take(64).collect::<String>(),
                nearest(name, names()).unwrap_or_default(),
            );
            Invalid::field(
                "task_type",
                format!(
                    "{shown:?} is unknown; did you mean `{near}`? The types are {}",
                    listed()
                ),
            )
        })
    }
}

fn seconds(field: &str, seconds: Option<f64>, most: f64) -> Result<Option<f64>, Invalid> {
    match seconds {
        Some(seconds) if !(0.001..=most).contains(&seconds) => Err(Invalid::field(
            field,
            format!("must be from 0.001 to {most}, not {seconds}"),
        )),
        _ => Ok(seconds),
    }
}
