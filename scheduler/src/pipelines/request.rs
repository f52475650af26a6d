//! The body of a new pipeline, in a form that stays small however many jobs it has.

use paceline_protocol::{CreatePipeline, Invalid, PipelineId};
use serde::Deserialize;
use serde_json::Value;

use crate::jobs::JobRequest;

/// Reads the same JSON as [`CreatePipeline`], but never holds more than one job as a tree of JSON values.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct CreatePipeline")]
pub struct PipelineRequest {
    pub(super) pipeline_id: Option<PipelineId>,
    pub(super) name: Option<String>,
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
            jobs: body.jobs.iter().cloned().map(ParsedJob::from).collect(),
        }
    }
}

impl PipelineRequest {
    /// Gives the pipeline this name, unless it has one.
    pub fn or_named(mut self, name: Option<String>) -> Self {
        self.name = self.name.or(name);
        self
    }
}
