//! Creating and reading many jobs in one request.

use axum::Json;
use paceline_protocol::{
    CreateJobs, CreateOutcome, JobsCreated, JobsRead, MAX_JOBS_PER_REQUEST, ReadJobs,
};
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::User,
    body::Body,
    extract::{Query, Wait},
};
use crate::{checks::check_length, jobs, refusal::Result};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_jobs))
        .routes(routes!(job_statuses))
}

/// Create many jobs, each of which is accepted or refused by itself
#[utoipa::path(post, path = "/api/create_jobs", request_body = CreateJobs, responses((status = 200, body = JobsCreated)))]
async fn create_jobs(user: User, Body(body): Body<CreateJobs>) -> Result<Json<JobsCreated>> {
    check_length("jobs", body.jobs.len(), MAX_JOBS_PER_REQUEST)?;
    let outcomes = user.blocking(|term, caller| jobs::create_many(term, caller, body.jobs));
    let jobs = outcomes.await?.into_iter().map(|outcome| match outcome {
        Ok(created) => CreateOutcome::Job(created.into_value()),
        Err(refusal) => CreateOutcome::Problem(refusal.into_problem()),
    });
    Ok(Json(JobsCreated {
        jobs: jobs.collect(),
    }))
}

/// Read many jobs, or wait for the first of them to end
#[utoipa::path(post, path = "/api/job_statuses", params(Wait), request_body = ReadJobs,
    responses((status = 200, body = JobsRead)))]
async fn job_statuses(
    user: User,
    Query(wait): Query<Wait>,
    Body(body): Body<ReadJobs>,
) -> Result<Json<JobsRead>> {
    check_length("job_ids", body.job_ids.len(), MAX_JOBS_PER_REQUEST)?;
    check_length("if_finished", body.if_finished.len(), MAX_JOBS_PER_REQUEST)?;
    let read = jobs::statuses(&user.term, user.caller, body, wait.time()?);
    read.await.map(Json)
}
