//! Finds the user whom a request names as a schedule's owner.

use paceline_protocol::{Invalid, ScheduleFields, UserName, from_value};
use serde_json::Value;

use crate::pipelines::PipelineRequest;

/// Takes `user` out of the fields and out of their work, since runs are made with the owner's own rights.
pub fn take_user(fields: &mut ScheduleFields) -> Result<Option<UserName>, Invalid> {
    let mut of_work = None;
    if let Some(job) = &mut fields.job {
        let user = from_value(take_field(job));
        of_work = user.map_err(|fault| fault.inside("job.user"))?;
    }
    if let Some(pipeline) = &mut fields.pipeline {
        let mut request = PipelineRequest::from(&*pipeline);
        if pipeline.user.is_none() {
            request.user = fields.user.clone();
        }
        let user = request.user().map_err(|fault| fault.inside("pipeline"))?;
        of_work = user.cloned();
        pipeline.user = None;
        for (index, job) in pipeline.jobs.iter_mut().enumerate() {
            let user: Result<Option<UserName>, _> = from_value(take_field(job));
            user.map_err(|fault| fault.inside(&format!("pipeline.jobs[{index}].user")))?;
        }
    }
    match (fields.user.take(), of_work) {
        (Some(own), Some(of_work)) if own != of_work => {
            let cause = format!("is {own}, but the schedule's work names {of_work}");
            Err(Invalid::field("user", cause))
        }
        (own, of_work) => Ok(own.or(of_work)),
    }
}

fn take_field(job: &mut Value) -> Value {
    let user = job.as_object_mut().and_then(|it| it.shift_remove("user"));
    user.unwrap_or_default()
}
