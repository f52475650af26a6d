//! Creating, reading and steering jobs.

use axum::{Json, http::StatusCode};
use paceline_protocol::{
    ChunkInfo, JobCreated, JobId, JobStatus, JobSummary, Outcome, Page, PipelineId, ScheduleId,
    Status, UserName,
};
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    Routes,
    auth::User,
    extract::{Body, Path, Query, Wait},
    openapi::CreateJob,
    paging::Paging,
};
use crate::{
    jobs,
    refusal::Result,
    store::jobs::{JobFilter, JobRow},
    term::Term,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_job))
        .routes(routes!(job_status))
        .routes(routes!(list_jobs, post_job))
        .routes(routes!(get_job, delete_job))
        .routes(routes!(cancel_job))
        .routes(routes!(pause_job))
        .routes(routes!(resume_job))
        .routes(routes!(retry_job))
        .routes(routes!(list_chunks))
}

/// 201 for something new, and 200 for what the same request has made before.
pub fn created<T>((value, is_new): (T, bool)) -> (StatusCode, Json<T>) {
    (
        if is_new {
            StatusCode::CREATED
        } else {
            StatusCode::OK
        },
        Json(value),
    )
}

/// Create a job
#[utoipa::path(post, path = "/api/create_job", request_body = CreateJob, responses(
    (status = 201, description = "The new job", body = JobCreated),
    (status = 200, description = "The job that the same id and body made before", body = JobCreated),
))]
async fn create_job(user: User, Body(body): Body<Value>) -> Result<(StatusCode, Json<JobCreated>)> {
    user.blocking(|term, caller| jobs::create(term, caller, body))
        .await
        .map(created)
}

/// Create a job, as `create_job` does
#[utoipa::path(post, path = "/api/jobs", request_body = CreateJob, responses(
    (status = 201, description = "The new job", body = JobCreated),
    (status = 200, description = "The job that the same id and body made before", body = JobCreated),
))]
async fn post_job(user: User, body: Body<Value>) -> Result<(StatusCode, Json<JobCreated>)> {
    create_job(user, body).await
}

/// Read a job, or wait for it to end
#[utoipa::path(get, path = "/api/job_status/{job_id}", params(Wait), responses((status = 200, body = JobStatus)))]
async fn job_status(
    user: User,
    Path(job_id): Path<JobId>,
    Query(wait): Query<Wait>,
) -> Result<Json<JobStatus>> {
    let wait = wait.time()?;
    let (job, status) = user
        .blocking(move |term, caller| {
            let job = caller.job(&term.store, &job_id)?;
            let status = (wait.is_zero() || job.progress.status.has_ended())
                .then(|| jobs::status(term, &job));
            Ok((job, status))
        })
        .await?;
    if let Some(status) = status {
        return status.map(Json);
    }
    let _ = tokio::time::timeout(wait, user.term.watch(job.key).until_ended()).await;
    user.blocking(move |term, _| jobs::status(term, &job))
        .await
        .map(Json)
}

/// Read a job, as `job_status` does
#[utoipa::path(get, path = "/api/jobs/{job_id}", params(Wait), responses((status = 200, body = JobStatus)))]
async fn get_job(user: User, job_id: Path<JobId>, wait: Query<Wait>) -> Result<Json<JobStatus>> {
    job_status(user, job_id, wait).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    status: Option<Status>,
    user: Option<UserName>,
    task_type: Option<String>,
    pipeline_id: Option<PipelineId>,
    schedule_id: Option<ScheduleId>,
}

/// List jobs, newest first
#[utoipa::path(get, path = "/api/jobs", params(Filter, Paging), responses((status = 200, body = Page<JobSummary>)))]
async fn list_jobs(
    user: User,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<JobSummary>>> {
    let list = user.blocking(move |term, caller| {
        let Filter {
            status,
            user,
            task_type,
            pipeline_id,
            schedule_id,
        } = filter;
        let (before, limit) = (paging.cursor()?, paging.fetch()?);
        if user.as_ref().is_some_and(|user| !caller.may_reach(user)) {
            return Ok(Page {
                items: Vec::new(),
                next: None,
            });
        }
        let filter = JobFilter {
            owner: user.or(caller.scope()),
            status,
            task_type,
            pipeline_id,
            schedule_id,
            before,
        };
        let Page { items, next } = paging.page(term.store.jobs(filter, limit)?, |job| job.key.0);
        Ok(Page {
            items: jobs::summaries(term, &items),
            next,
        })
    });
    list.await.map(Json)
}

/// Delete a job and its output, canceling it first if it has not ended
#[utoipa::path(delete, path = "/api/jobs/{job_id}", responses((status = 204)))]
async fn delete_job(user: User, Path(job_id): Path<JobId>) -> Result<StatusCode> {
    user.blocking(move |term, caller| jobs::delete(term, &[caller.job(&term.store, &job_id)?]))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Cancel a job and its dependants
#[utoipa::path(post, path = "/api/jobs/{job_id}/cancel", responses((status = 200, body = JobStatus)))]
async fn cancel_job(user: User, Path(job_id): Path<JobId>) -> Result<Json<JobStatus>> {
    steer(user, job_id, |term, job| match job.progress.status {
        Status::Finished | Status::Failed => Err(crate::refusal::Refusal::conflict(format!(
            "job {} has {} already",
            job.job_id, job.progress.status
        ))),
        _ => jobs::cancel(term, std::slice::from_ref(job)),
    })
    .await
}

/// Give a job no more chunks; those that run go on to their end
#[utoipa::path(post, path = "/api/jobs/{job_id}/pause", responses((status = 200, body = JobStatus)))]
async fn pause_job(user: User, Path(job_id): Path<JobId>) -> Result<Json<JobStatus>> {
    steer(user, job_id, |term, job| jobs::set_paused(term, job, true)).await
}

/// Let a paused job go on
#[utoipa::path(post, path = "/api/jobs/{job_id}/resume", responses((status = 200, body = JobStatus)))]
async fn resume_job(user: User, Path(job_id): Path<JobId>) -> Result<Json<JobStatus>> {
    steer(user, job_id, |term, job| jobs::set_paused(term, job, false)).await
}

/// Run what is missing of a failed or canceled job, and revive the dependants that it ended
#[utoipa::path(post, path = "/api/jobs/{job_id}/retry", responses((status = 200, body = JobStatus)))]
async fn retry_job(user: User, Path(job_id): Path<JobId>) -> Result<Json<JobStatus>> {
    steer(user, job_id, |term, job| {
        jobs::retry(term, std::slice::from_ref(job))
    })
    .await
}

async fn steer(
    user: User,
    job_id: JobId,
    action: fn(&Term, &JobRow) -> Result<()>,
) -> Result<Json<JobStatus>> {
    let steer = user.blocking(move |term, caller| {
        let job = caller.job(&term.store, &job_id)?;
        action(term, &job)?;
        jobs::status(term, &job)
    });
    steer.await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ChunkFilter {
    outcome: Option<Outcome>,
    /// `false` leaves out each chunk's `error` and `log`.
    logs: Option<bool>,
}

/// List a job's chunks, oldest first
#[utoipa::path(get, path = "/api/jobs/{job_id}/chunks", params(ChunkFilter, Paging), responses((status = 200, body = Page<ChunkInfo>)))]
async fn list_chunks(
    user: User,
    Path(job_id): Path<JobId>,
    Query(ChunkFilter { outcome, logs }): Query<ChunkFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<ChunkInfo>>> {
    let list = user.blocking(move |term, caller| {
        let (job, from) = (
            caller.job(&term.store, &job_id)?,
            paging.cursor()?.unwrap_or(0),
        );
        let chunks = term.store.chunks(
            job.key,
            from,
            outcome,
            logs.unwrap_or(true),
            paging.fetch()?,
        )?;
        Ok(paging.page(chunks, |chunk| chunk.number + 1))
    });
    list.await.map(Json)
}
