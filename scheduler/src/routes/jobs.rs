//! Creating, reading and controlling jobs.

use axum::{Json, http::StatusCode};
use paceline_engine::JobKey;
use paceline_protocol::{
    ChunkInfo, JobCreated, JobId, JobStatus, JobSummary, Outcome, Page, PipelineId, ScheduleId,
    Status, UserName,
};
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::User,
    body::Body,
    extract::{Path, Query, Wait},
    openapi::CreateJob,
    paging::Paging,
};
use crate::{
    created::Created,
    jobs,
    refusal::{Refusal, Result},
    state::Term,
    store::jobs::{JobFilter, JobRow},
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

/// Create a job
#[utoipa::path(post, path = "/api/create_job", request_body = CreateJob, responses(
    (status = 201, description = "The new job", body = JobCreated),
    (status = 200, description = "The job that the same id and body made before", body = JobCreated),
))]
async fn create_job(user: User, Body(body): Body<Value>) -> Result<Created<JobCreated>> {
    user.blocking(|term, caller| jobs::create(term, caller, body))
        .await
}

/// Create a job, as `create_job` does
#[utoipa::path(post, path = "/api/jobs", request_body = CreateJob, responses(
    (status = 201, description = "The new job", body = JobCreated),
    (status = 200, description = "The job that the same id and body made before", body = JobCreated),
))]
async fn post_job(user: User, body: Body<Value>) -> Result<Created<JobCreated>> {
    create_job(user, body).await
}

/// What `job_status` finds on its first trip to the store, which is usually the only one.
enum FirstLook {
    Answer(Box<JobStatus>),
    WaitFor(Box<JobRow>),
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DoneOver {
    /// Ends the wait as soon as `items_done` and `items_failed` add up to more than this.
    done_over: Option<u64>,
}

/// Read a job, or wait for it to end
#[utoipa::path(get, path = "/api/job_status/{job_id}", params(Wait, DoneOver), responses((status = 200, body = JobStatus)))]
async fn job_status(
    user: User,
    Path(job_id): Path<JobId>,
    Query(wait): Query<Wait>,
    Query(DoneOver { done_over }): Query<DoneOver>,
) -> Result<Json<JobStatus>> {
    let wait = wait.time()?;
    let first_look = user.blocking(move |term, caller| {
        let job = caller.job(&term.store, &job_id)?;
        if wait.is_zero() || is_wait_over(&job, done_over) {
            let status = jobs::status(term, &job)?;
            return Ok(FirstLook::Answer(Box::new(status)));
        }
        Ok(FirstLook::WaitFor(Box::new(job)))
    });
    let job = match first_look.await? {
        FirstLook::Answer(status) => return Ok(Json(*status)),
        FirstLook::WaitFor(job) => job,
    };
    let over = until_wait_is_over(&user, job.key, done_over);
    tokio::time::timeout(wait, over).await.unwrap_or(Ok(()))?;
    let status = user.blocking(move |term, _| jobs::status(term, &job));
    status.await.map(Json)
}

fn is_wait_over(job: &JobRow, done_over: Option<u64>) -> bool {
    let ended_items = job.items_done() + job.progress.failed;
    job.progress.status.has_ended() || done_over.is_some_and(|count| ended_items > count)
}

async fn until_wait_is_over(user: &User, job: JobKey, done_over: Option<u64>) -> Result<()> {
    let mut watch = user.term.watch(job);
    if done_over.is_none() {
        watch.until_ended().await;
        return Ok(());
    }
    // The watch begins before the row is read, so that no commit falls between the two unseen.
    loop {
        let row = user.blocking(move |term, _| Ok(term.store.job_by_key(job)?));
        let is_over = row.await?.is_none_or(|row| is_wait_over(&row, done_over));
        if is_over || watch.has_ended() || !watch.changed().await {
            return Ok(());
        }
    }
}

/// Read a job, as `job_status` does
#[utoipa::path(get, path = "/api/jobs/{job_id}", params(Wait, DoneOver), responses((status = 200, body = JobStatus)))]
async fn get_job(
    user: User,
    job_id: Path<JobId>,
    wait: Query<Wait>,
    done_over: Query<DoneOver>,
) -> Result<Json<JobStatus>> {
    job_status(user, job_id, wait, done_over).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    status: Option<Status>,
    user: Option<UserName>,
    task_type: Option<String>,
    pipeline_id: Option<PipelineId>,
    schedule_id: Option<ScheduleId>,
    /// The start or the end of the job's id.
    id_part: Option<JobId>,
    /// Only the caller's own jobs, even for the admin.
    mine: Option<bool>,
}

/// List jobs, newest first
#[utoipa::path(get, path = "/api/jobs", params(Filter, Paging), responses((status = 200, body = Page<JobSummary>)))]
async fn list_jobs(
    user: User,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<JobSummary>>> {
    let before = paging.cursor()?;
    let limit = paging.fetch_limit()?;
    if let Some(owner) = &filter.user
        && !user.caller.may_reach(owner)
    {
        return Ok(Json(Page {
            items: Vec::new(),
            next: None,
        }));
    }
    let own_name = (filter.mine == Some(true)).then(|| user.caller.name.clone());
    let filter = JobFilter {
        owner: filter.user.or(own_name).or(user.caller.scope()),
        id_part: filter.id_part.map(|part| part.to_string()),
        status: filter.status,
        task_type: filter.task_type,
        pipeline_id: filter.pipeline_id,
        schedule_id: filter.schedule_id,
        before,
    };
    let list = user.blocking(move |term, _| {
        let rows = term.store.jobs(filter, limit)?;
        let Page { items, next } = paging.page(rows, |job| job.key.0);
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
    act_on_job(user, job_id, |term, job| {
        let status = job.progress.status;
        if matches!(status, Status::Finished | Status::Failed) {
            let detail = format!("job {} has {status} already", job.job_id);
            return Err(Refusal::conflict(detail));
        }
        jobs::cancel(term, std::slice::from_ref(job))
    })
    .await
}

/// Give a job no more chunks; those that run go on to their end
#[utoipa::path(post, path = "/api/jobs/{job_id}/pause", responses((status = 200, body = JobStatus)))]
async fn pause_job(user: User, Path(job_id): Path<JobId>) -> Result<Json<JobStatus>> {
    act_on_job(user, job_id, |term, job| jobs::set_paused(term, job, true)).await
}

/// Let a paused job go on
#[utoipa::path(post, path = "/api/jobs/{job_id}/resume", responses((status = 200, body = JobStatus)))]
async fn resume_job(user: User, Path(job_id): Path<JobId>) -> Result<Json<JobStatus>> {
    act_on_job(user, job_id, |term, job| jobs::set_paused(term, job, false)).await
}

/// Run what is missing of a failed or canceled job, and revive the dependants that it ended
#[utoipa::path(post, path = "/api/jobs/{job_id}/retry", responses((status = 200, body = JobStatus)))]
async fn retry_job(user: User, Path(job_id): Path<JobId>) -> Result<Json<JobStatus>> {
    act_on_job(user, job_id, |term, job| {
        jobs::retry(term, std::slice::from_ref(job))
    })
    .await
}

/// Finds the job, does the action, and answers with the job as it then stands.
async fn act_on_job(
    user: User,
    job_id: JobId,
    action: fn(&Term, &JobRow) -> Result<()>,
) -> Result<Json<JobStatus>> {
    let status = user.blocking(move |term, caller| {
        let job = caller.job(&term.store, &job_id)?;
        action(term, &job)?;
        jobs::status(term, &job)
    });
    status.await.map(Json)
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
        let job = caller.job(&term.store, &job_id)?;
        let first = paging.cursor()?.unwrap_or(0);
        let limit = paging.fetch_limit()?;
        let with_logs = logs.unwrap_or(true);
        let chunks = term
            .store
            .chunks(job.key, first, outcome, with_logs, limit)?;
        Ok(paging.page(chunks, |chunk| chunk.number + 1))
    });
    list.await.map(Json)
}
