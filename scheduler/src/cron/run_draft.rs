//! Drafts the job or the pipeline that one run of a schedule creates.

use paceline_protocol::{CreatePipeline, Invalid};
use serde_json::Value;

use crate::{
    caller::Caller,
    jobs::{self, JobDraft, JobRequest, Origin},
    pipelines::{self, PipelineDraft, PipelineRequest},
    refusal::Result,
    state::{AdmissionGuard, State, Term},
    store::schedules::ScheduleRow,
};

/// One run of a schedule, which has passed every check that needs no lock.
pub enum RunDraft {
    Job(Box<JobDraft>),
    Pipeline(PipelineDraft),
}

impl RunDraft {
    pub fn new(term: &Term, schedule: &ScheduleRow) -> Result<Self, Invalid> {
        let definition = &schedule.definition;
        match (&definition.job, &definition.pipeline) {
            (Some(job), None) => match draft_job(term, schedule, job) {
                Ok(job) => Ok(Self::Job(Box::new(job))),
                Err(fault) => Err(fault.inside("job")),
            },
            (None, Some(pipeline)) => match draft_pipeline(term, schedule, pipeline) {
                Ok(pipeline) => Ok(Self::Pipeline(pipeline)),
                Err(fault) => Err(fault.inside("pipeline")),
            },
            _ => Err(Invalid::new("give one of `job` and `pipeline`")),
        }
    }

    pub fn jobs(&self) -> &[JobDraft] {
        match self {
            Self::Job(job) => std::slice::from_ref(job),
            Self::Pipeline(pipeline) => &pipeline.jobs,
        }
    }

    /// Commits the run, together with whatever `in_same_commit` writes.
    pub fn admit(
        self,
        term: &Term,
        admission: &AdmissionGuard<'_>,
        owner: &Caller,
        in_same_commit: impl FnOnce(&mut State),
    ) -> Result<()> {
        match self {
            Self::Job(job) => {
                jobs::admit(term, admission, owner, vec![*job], in_same_commit)?;
                Ok(())
            }
            Self::Pipeline(pipeline) => {
                pipelines::admit(term, admission, owner, pipeline, in_same_commit)
            }
        }
    }
}

fn draft_job(term: &Term, schedule: &ScheduleRow, body: &Value) -> Result<JobDraft, Invalid> {
    let mut request = JobRequest::new(body.clone())?;
    if request.options.job_id.is_some() {
        return Err(chosen_id("job_id"));
    }
    if request.options.name.is_none() {
        request.options.name = schedule.definition.name.clone();
    }
    let origin = Origin {
        caller: &Caller::new(schedule.owner.clone()),
        pipeline_id: None,
        siblings: None,
        schedule_id: Some(&schedule.schedule_id),
    };
    jobs::draft(term, request, &origin)
}

fn draft_pipeline(
    term: &Term,
    schedule: &ScheduleRow,
    body: &CreatePipeline,
) -> Result<PipelineDraft, Invalid> {
    if body.pipeline_id.is_some() {
        return Err(chosen_id("pipeline_id"));
    }
    let request = PipelineRequest::from(body).or_named(schedule.definition.name.clone());
    let owner = Caller::new(schedule.owner.clone());
    let pipeline = pipelines::draft(term, &owner, request, Some(&schedule.schedule_id))?;
    if !pipeline.chosen_ids.is_empty() {
        return Err(chosen_id("jobs.job_id"));
    }
    Ok(pipeline)
}

fn chosen_id(field: &str) -> Invalid {
    let cause = "cannot be chosen in a schedule, as each run needs its own";
    Invalid::field(field, cause)
}
