//! The body of a new pipeline, in a form that stays small however many jobs it has.

use paceline_protocol::{CreatePipeline, Invalid, PipelineId, UserName};
use serde::Deserialize;
use serde_json::Value;

use crate::jobs::JobRequest;

/// Reads the same JSON as [`CreatePipeline`], but never holds more than one job as a tree of JSON values.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct CreatePipeline")]
pub struct PipelineRequest {
    pub(super) pipeline_id: Option<PipelineId>,
    pub(super) name: Option<String>,
    pub user: Option<UserName>,
    pub(super) jobs: Vec<ParsedJob>,
}

/// One entry of `jobs`. A fault in it is kept for later, because the pipeline's own fields are checked first.
#[derive(Deserialize)]
#[serde(from = "Value")]
pub struct ParsedJob(pub Result<JobRequest, Invalid>);

impl From<Value> for ParsedJob {
    fn from(body: Value) -> Self {
        Self(JobRequest::new(body))
    }
}

impl From<&CreatePipeline> for PipelineRequest {
    fn from(body: &CreatePipeline) -> Self {
        Self {
            pipeline_id: body.pipeline_id.clone(),
            name: body.name.clone(),
            user: body.user.clone(),
            jobs: body.jobs.iter().cloned().map(ParsedJob::from).collect(),
        }
    }
}

impl PipelineRequest {
    /// The user whom the pipeline names, or else all its jobs. A pipeline is never split between users.
    pub fn user(&self) -> Result<Option<&UserName>, Invalid> {
        // A job that cannot be read is refused later, with its own fault.
        let jobs = self.jobs.iter().enumerate();
        let users =
            jobs.filter_map(|(index, job)| Some((index, &job.0.as_ref().ok()?.options.user)));
        let first_named = users.clone().find_map(|(_, user)| user.as_ref());
        let Some(owner) = self.user.as_ref().or(first_named) else {
            return Ok(None);
        };
        for (index, user) in users {
            if user.as_ref().or(self.user.as_ref()) != Some(owner) {
                let cause =
                    format!("must be {owner} too, since a pipeline's jobs are all one user's");
                return Err(Invalid::field(format!("jobs[{index}].user"), cause));
            }
        }
        Ok(Some(owner))
    }

    /// Gives the pipeline this name, unless it has one.
    pub fn or_named(mut self, name: Option<String>) -> Self {
        self.name = self.name.or(name);
        self
    }
}
