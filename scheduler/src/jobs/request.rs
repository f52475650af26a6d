//! Splits the body of a new job into the fields that every job takes and those of its task type.

use paceline_protocol::{Invalid, JobId, JobOptions, from_value, nearest};
use paceline_workload::TaskType;
use paceline_workloads::TASK_TYPES;
use serde_json::{Map, Value};

use crate::{fingerprint::fingerprint, hidden::check_nothing_is_hidden};

/// The body of a new job, of which only the common fields have been checked.
pub struct JobRequest {
    /// The fields that every job takes.
    pub options: JobOptions,
    /// The id that the body asked for, or a new one.
    pub job_id: JobId,
    /// The other fields. A pipeline holds many requests at once, and a list is far smaller than a map.
    pub task_fields: Box<[(String, Value)]>,
    /// The fingerprint of the whole body.
    pub body_sha256: String,
}

impl JobRequest {
    pub fn new(body: Value) -> Result<Self, Invalid> {
        check_nothing_is_hidden(&body)?;
        let body_sha256 = fingerprint(&body);
        let Value::Object(body) = body else {
            return Err(Invalid::new(
                "a job is a JSON object, such as {\"task_type\": \"pi\", \"points\": 1e9}",
            ));
        };
        let mut options = Map::new();
        let mut task_fields = Vec::with_capacity(body.len());
        for (name, value) in body {
            if JobOptions::FIELDS.contains(&name.as_str()) {
                options.insert(name, value);
            } else {
                task_fields.push((name, value));
            }
        }
        let options: JobOptions = from_value(Value::Object(options))?;
        Ok(Self {
            job_id: options.job_id.clone().unwrap_or_else(JobId::random),
            options,
            task_fields: task_fields.into(),
            body_sha256,
        })
    }

    /// Finds the task type that the body names. A body that has `points` and names none is a `pi` job.
    pub(super) fn task_type(&self) -> Result<&'static TaskType, Invalid> {
        if let Some(name) = &self.options.task_type {
            return find_task_type(name);
        }
        if let Some(field) = self.field_spelt_like("task_type") {
            let cause = "unknown field; did you mean `task_type`?";
            return Err(Invalid::field(field, cause));
        }
        if self.field_spelt_like("points").is_some() {
            return find_task_type("pi");
        }
        let cause = format!("is missing; use one of {}", task_type_list());
        Err(Invalid::field("task_type", cause))
    }

    fn field_spelt_like(&self, name: &str) -> Option<&String> {
        let fields = self.task_fields.iter().map(|(field, _)| field);
        // Comparing is slow for a long field, which cannot be close to a short name anyway.
        let mut short_fields = fields.filter(|field| field.len() < 16);
        short_fields.find(|field| strsim::damerau_levenshtein(&field.to_lowercase(), name) <= 2)
    }
}

fn find_task_type(name: &str) -> Result<&'static TaskType, Invalid> {
    if let Some(task_type) = paceline_workloads::find(name) {
        return Ok(task_type);
    }
    let shown: String = name.chars().take(64).collect();
    let near = nearest(name, task_type_names()).unwrap_or_default();
    let all = task_type_list();
    let cause = format!("{shown:?} is unknown; did you mean `{near}`? The types are {all}");
    Err(Invalid::field("task_type", cause))
}

fn task_type_names() -> impl Iterator<Item = &'static str> + Clone {
    TASK_TYPES.iter().map(|task_type| task_type.name)
}

fn task_type_list() -> String {
    task_type_names().collect::<Vec<_>>().join(", ")
}
