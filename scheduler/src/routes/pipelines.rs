//! Creating, reading and controlling pipelines.

use std::time::Duration;

use axum::{Json, http::StatusCode};
use paceline_protocol::{
    CreatePipeline, Page, PipelineCreated, PipelineId, PipelineStatus, PipelineSummary,
};
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::User,
    body::Body,
    extract::{Path, Query, Wait},
    paging::Paging,
};
use crate::{
    budget::{RequestMemory, Reservation},
    created::Created,
    jobs,
    pipelines::{self, PipelineRequest},
    refusal::Result,
    state::Term,
    store::jobs::JobRow,
};

/// About how much memory a job takes while a request reads, changes or shows it.
const BYTES_PER_JOB: u64 = 4000;
const WAIT_FOR_MEMORY: Duration = Duration::from_secs(20);

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_pipeline, list_pipelines))
        .routes(routes!(get_pipeline, delete_pipeline))
        .routes(routes!(cancel_pipeline))
        .routes(routes!(retry_pipeline))
}

/// Create a graph of jobs, whole or not at all
#[utoipa::path(post, path = "/api/pipelines", request_body = CreatePipeline, responses(
    (status = 201, description = "The new pipeline", body = PipelineCreated),
    (status = 200, description = "The pipeline that the same id and body made before", body = PipelineCreated),
))]
async fn create_pipeline(
    user: User,
    Body(body): Body<PipelineRequest>,
) -> Result<Created<PipelineCreated>> {
    user.blocking(|term, caller| pipelines::create(term, caller, body))
        .await
}

/// List pipelines, newest first
#[utoipa::path(get, path = "/api/pipelines", params(Paging), responses((status = 200, body = Page<PipelineSummary>)))]
async fn list_pipelines(
    user: User,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<PipelineSummary>>> {
    let before = paging.cursor()?;
    let limit = paging.fetch_limit()?;
    let list = user.blocking(move |term, caller| {
        let rows = term.store.pipelines(caller.scope(), before, limit)?;
        let Page { items: rows, next } = paging.page(rows, |row| row.serial);
        let mut items = Vec::new();
        for row in rows {
            let counts = term.store.pipeline_counts(&row.pipeline_id)?;
            items.push(pipelines::summary(row, counts));
        }
        Ok(Page { items, next })
    });
    list.await.map(Json)
}

/// Read a pipeline with its jobs, or wait for them all to end
#[utoipa::path(get, path = "/api/pipelines/{pipeline_id}", params(Wait), responses((status = 200, body = PipelineStatus)))]
async fn get_pipeline(
    user: User,
    Path(pipeline_id): Path<PipelineId>,
    Query(wait): Query<Wait>,
) -> Result<Json<PipelineStatus>> {
    let wait = wait.time()?;
    if !wait.is_zero() {
        let id = pipeline_id.clone();
        let memory = reserve_for_jobs(&user, &id).await?;
        let live_jobs = user.blocking(move |term, caller| {
            let _memory = memory;
            let mut jobs = pipelines::find_jobs(&term.store, caller, &id)?;
            jobs.retain(|job| !job.progress.status.has_ended());
            Ok(jobs.iter().map(|job| job.key).collect::<Vec<_>>())
        });
        let live_jobs = live_jobs.await?;
        let all_ended = async {
            for job in live_jobs {
                user.term.watch(job).until_ended().await;
            }
        };
        let _ = tokio::time::timeout(wait, all_ended).await;
    }
    RequestMemory::keep(reserve_for_jobs(&user, &pipeline_id).await?);
    user.blocking(move |term, caller| pipelines::status(term, caller, &pipeline_id))
        .await
        .map(Json)
}

/// Delete a pipeline with its jobs and its XCom values
#[utoipa::path(delete, path = "/api/pipelines/{pipeline_id}", responses((status = 204)))]
async fn delete_pipeline(user: User, Path(pipeline_id): Path<PipelineId>) -> Result<StatusCode> {
    RequestMemory::keep(reserve_for_jobs(&user, &pipeline_id).await?);
    let deleted = user.blocking(move |term, caller| {
        let jobs = pipelines::find_jobs(&term.store, caller, &pipeline_id)?;
        jobs::delete(term, &jobs)
    });
    deleted.await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Cancel every job of a pipeline that has not ended
#[utoipa::path(post, path = "/api/pipelines/{pipeline_id}/cancel", responses((status = 200, body = PipelineStatus)))]
async fn cancel_pipeline(
    user: User,
    Path(pipeline_id): Path<PipelineId>,
) -> Result<Json<PipelineStatus>> {
    act_on_jobs(user, pipeline_id, jobs::cancel).await
}

/// Retry every job of a pipeline that failed or was canceled
#[utoipa::path(post, path = "/api/pipelines/{pipeline_id}/retry", responses((status = 200, body = PipelineStatus)))]
async fn retry_pipeline(
    user: User,
    Path(pipeline_id): Path<PipelineId>,
) -> Result<Json<PipelineStatus>> {
    act_on_jobs(user, pipeline_id, jobs::retry).await
}

/// Does the action on all of the pipeline's jobs, and answers with the pipeline as it then stands.
async fn act_on_jobs(
    user: User,
    id: PipelineId,
    action: fn(&Term, &[JobRow]) -> Result<()>,
) -> Result<Json<PipelineStatus>> {
    RequestMemory::keep(reserve_for_jobs(&user, &id).await?);
    let status = user.blocking(move |term, caller| {
        let jobs = pipelines::find_jobs(&term.store, caller, &id)?;
        action(term, &jobs)?;
        pipelines::status(term, caller, &id)
    });
    status.await.map(Json)
}

/// Waits for the memory to hold all of a pipeline's jobs. A short request can cost as much as the largest body.
async fn reserve_for_jobs(user: &User, id: &PipelineId) -> Result<Reservation> {
    let id = id.clone();
    let count = user.blocking(move |term, caller| pipelines::count_jobs(&term.store, caller, &id));
    let cost = BYTES_PER_JOB * count.await?;
    let share = user.term.installation.budget.users.for_work(cost);
    share.reserve(cost, WAIT_FOR_MEMORY).await
}
