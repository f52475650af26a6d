//! Creates a pipeline with all its jobs, in one commit.

use paceline_protocol::{PipelineCreated, PipelineId};

use super::{
    draft::{PipelineDraft, draft},
    request::PipelineRequest,
    status::jobs_of,
};
use crate::{
    caller::Caller,
    created::Created,
    jobs,
    refusal::{Refusal, Result},
    state::{AdmissionGuard, State, Term},
    store::{jobs::JobRow, pipelines},
};

/// Creates a pipeline, or finds that a request with the same id and body has done so before.
pub fn create(
    term: &Term,
    caller: &Caller,
    request: PipelineRequest,
) -> Result<Created<PipelineCreated>> {
    let caller = &caller.acting_as(term, request.user()?)?;
    let pipeline = draft(term, caller, request, None)?;
    let pipeline_id = pipeline.row.pipeline_id.clone();
    let admission = term.admission.exclusive();
    if let Some(old) = term.store.pipeline(&pipeline_id)? {
        if old.owner != caller.name || old.body_sha256 != pipeline.row.body_sha256 {
            return Err(Refusal::taken("pipeline", pipeline_id));
        }
        let jobs = jobs_of(&term.store, &pipeline_id)?;
        return Ok(Created::earlier(reply(pipeline_id, jobs.iter())));
    }
    if let Some(old) = term.store.jobs_by_id(&pipeline.chosen_ids)?.first() {
        let id = &old.job_id;
        return Err(Refusal::conflict(format!("job {id} exists already")));
    }
    let reply = reply(pipeline_id, pipeline.jobs.iter().map(|job| &job.row));
    admit(term, &admission, caller, pipeline, |_| {})?;
    Ok(Created::new(reply))
}

/// Commits a pipeline, together with whatever `in_same_commit` writes. The caller knows that its ids are free.
pub fn admit(
    term: &Term,
    admission: &AdmissionGuard<'_>,
    caller: &Caller,
    pipeline: PipelineDraft,
    in_same_commit: impl FnOnce(&mut State),
) -> Result<()> {
    let mut row = pipeline.row;
    jobs::admit(term, admission, caller, pipeline.jobs, |state| {
        row.serial = state.next_serial();
        state.batch.write([pipelines::insert(&row)]);
        in_same_commit(state);
    })?;
    Ok(())
}

fn reply<'a>(pipeline_id: PipelineId, jobs: impl Iterator<Item = &'a JobRow>) -> PipelineCreated {
    let ids_by_label = jobs.map(|job| (job.label().to_owned(), job.job_id.clone()));
    PipelineCreated {
        pipeline_id,
        jobs: ids_by_label.collect(),
    }
}
