//! Makes every check of a new pipeline that needs no lock, and drafts its rows.

use std::collections::BTreeMap;

use paceline_protocol::{Invalid, JobId, PipelineId, ScheduleId, Time};
use serde_json::json;

use super::{
    order::parents_first,
    request::{ParsedJob, PipelineRequest},
};
use crate::{
    caller::Caller,
    checks::check_optional_name,
    fingerprint::fingerprint,
    jobs::{self, JobDraft, JobRequest, Origin},
    state::Term,
    store::{pipelines::PipelineRow, xcom::DEFAULT_NAMESPACE},
};

pub const MAX_JOBS: usize = 100_000;
/// The most dependencies in one pipeline. Each is stored with its parent's name, and all in one commit.
const MAX_EDGES: usize = 250_000;

/// A pipeline that has passed every check that needs no lock.
pub struct PipelineDraft {
    /// It has no serial number yet.
    pub row: PipelineRow,
    /// Parents come before their dependants.
    pub jobs: Vec<JobDraft>,
    /// The job ids that the user chose.
    pub chosen_ids: Vec<JobId>,
}

pub fn draft(
    term: &Term,
    caller: &Caller,
    request: PipelineRequest,
    schedule_id: Option<&ScheduleId>,
) -> Result<PipelineDraft, Invalid> {
    check_own_fields(&request)?;
    let requests = job_requests(request.jobs)?;
    let siblings = ids_by_name(&requests)?;
    let chosen_ids = requests.iter().filter_map(|job| job.options.job_id.clone());
    let chosen_ids = chosen_ids.collect();
    let row = PipelineRow {
        serial: 0,
        body_sha256: body_sha256(request.name.as_deref(), &requests),
        pipeline_id: request.pipeline_id.unwrap_or_else(PipelineId::random),
        owner: caller.name.clone(),
        name: request.name,
        schedule_id: schedule_id.cloned(),
        created_at: Time::now(),
    };

    let origin = Origin {
        caller,
        pipeline_id: Some(&row.pipeline_id),
        siblings: Some(&siblings),
        schedule_id,
    };
    let mut drafts = Vec::with_capacity(requests.len());
    for (index, request) in requests.into_iter().enumerate() {
        drafts.push(jobs::draft(term, request, &origin).map_err(|fault| in_job(index, fault))?);
    }
    check_edges(&drafts)?;
    Ok(PipelineDraft {
        jobs: parents_first(drafts)?,
        row,
        chosen_ids,
    })
}

fn check_own_fields(request: &PipelineRequest) -> Result<(), Invalid> {
    let count = request.jobs.len();
    if !(1..=MAX_JOBS).contains(&count) {
        let cause = format!("must hold 1 to {MAX_JOBS} jobs, not {count}");
        return Err(Invalid::field("jobs", cause));
    }
    check_optional_name("name", request.name.as_deref())?;
    if let Some(id) = &request.pipeline_id
        && id.as_str() == DEFAULT_NAMESPACE
    {
        let cause = "is the name of the default XCom namespace; choose another";
        return Err(Invalid::field("pipeline_id", cause));
    }
    Ok(())
}

/// Gives the first fault in any of the jobs, or else all their requests.
fn job_requests(jobs: Vec<ParsedJob>) -> Result<Vec<JobRequest>, Invalid> {
    let jobs = jobs.into_iter().enumerate();
    jobs.map(|(index, ParsedJob(job))| job.map_err(|fault| in_job(index, fault)))
        .collect()
}

fn ids_by_name(requests: &[JobRequest]) -> Result<BTreeMap<String, JobId>, Invalid> {
    let mut ids = BTreeMap::new();
    for (index, request) in requests.iter().enumerate() {
        let Some(name) = &request.options.name else {
            continue;
        };
        if ids.insert(name.clone(), request.job_id.clone()).is_some() {
            let fault = Invalid::field("name", format!("two jobs are named {name:?}"));
            return Err(in_job(index, fault));
        }
    }
    Ok(ids)
}

/// The fingerprint that tells a repeated request from another with the same id. It is stored.
fn body_sha256(name: Option<&str>, requests: &[JobRequest]) -> String {
    let of_jobs: Vec<_> = requests.iter().map(|job| &job.body_sha256).collect();
    fingerprint(&json!([name, of_jobs]))
}

fn check_edges(drafts: &[JobDraft]) -> Result<(), Invalid> {
    let edges: usize = drafts.iter().map(|job| job.parents.len()).sum();
    if edges > MAX_EDGES {
        let cause = format!(
            "have {edges} dependencies, and the most is {MAX_EDGES}; join the stages through one job"
        );
        return Err(Invalid::field("jobs", cause));
    }
    Ok(())
}

fn in_job(index: usize, fault: Invalid) -> Invalid {
    fault.inside(&format!("jobs[{index}]"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A request that is sent again after an upgrade must still match the stored fingerprints.
    #[test]
    fn fingerprints_are_those_that_the_first_release_stored() {
        let body = r#"{"pipeline_id": "p", "name": "two", "jobs": [
            {"job_id": "b", "name": "b", "points": 1e3, "depends_on": ["a"]},
            {"job_id": "a", "name": "a", "task_type": "pi", "points": 2.5e3}
        ]}"#;
        let request: PipelineRequest = serde_json::from_str(body).unwrap();
        let jobs = job_requests(request.jobs).unwrap();
        assert_eq!(jobs[0].body_sha256, "92b2a7232454271d411ae60725b9749f");
        assert_eq!(jobs[1].body_sha256, "1d2f9f4f9c794c9bed9d858ed24fdeb7");
        let of_pipeline = body_sha256(request.name.as_deref(), &jobs);
        assert_eq!(of_pipeline, "13e95268b9f1123466202020138a2bbe");
    }
}
