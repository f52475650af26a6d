//! Creates one job.

use paceline_protocol::JobCreated;
use serde_json::Value;

use super::{
    admit::admit,
    draft::{Origin, draft},
    request::JobRequest,
};
use crate::{
    caller::Caller,
    created::Created,
    refusal::{Refusal, Result},
    state::Term,
};

/// Creates a job, or finds that a request with the same id and body has done so before.
pub fn create(term: &Term, caller: &Caller, body: Value) -> Result<Created<JobCreated>> {
    let request = JobRequest::new(body)?;
    let job_id = request.job_id.clone();
    let is_id_chosen = request.options.job_id.is_some();
    let origin = Origin {
        caller,
        pipeline_id: None,
        siblings: None,
        schedule_id: None,
    };
    let job = draft(term, request, &origin)?;

    let admission = if is_id_chosen {
        term.admission.for_job_id(&job_id)
    } else {
        term.admission.shared()
    };
    if is_id_chosen && let Some(old) = term.store.job(&job_id)? {
        if old.owner != caller.name || old.body_sha256 != job.row.body_sha256 {
            return Err(Refusal::taken("job", job_id));
        }
        return Ok(Created::earlier(JobCreated {
            job_id,
            status: old.progress.status,
            created_at: Some(old.created_at),
        }));
    }
    let created_at = Some(job.row.created_at);
    let status = admit(term, &admission, caller, vec![job], |_| {})?;
    Ok(Created::new(JobCreated {
        job_id,
        status,
        created_at,
    }))
}
