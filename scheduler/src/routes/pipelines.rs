//! Creating, reading and steering pipelines.

use std::collections::BTreeMap;

use axum::{Json, http::StatusCode};
use paceline_protocol::{
    CreatePipeline, Page, PipelineCreated, PipelineId, PipelineStatus, PipelineSummary,
};
use utoipa_axum::routes;

use super::{
    Routes,
    auth::User,
    extract::{Body, Path, Query, Wait},
    jobs::created,
    paging::Paging,
};
use crate::{
    jobs::{self, Caller},
    pipelines,
    refusal::{Refusal, Result},
    store::{jobs::JobRow, pipelines::PipelineRow},
    term::Term,
};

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
    Body(body): Body<CreatePipeline>,
) -> Result<(StatusCode, Json<PipelineCreated>)> {
    user.blocking(|term, caller| pipelines::create(term, caller, body))
        .await
        .map(created)
}

/// List pipelines, newest first
#[utoipa::path(get, path = "/api/pipelines", params(Paging), responses((status = 200, body = Page<PipelineSummary>)))]
async fn list_pipelines(
    user: User,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<PipelineSummary>>> {
    let list = user.blocking(move |term, caller| {
        let rows = term
            .store
            .pipelines(caller.scope(), paging.cursor()?, paging.fetch()?)?;
        let Page { items, next } = paging.page(rows, |row| row.serial);
        let items = items.into_iter().map(|row| {
            let counts = term.store.pipeline_counts(&row.pipeline_id)?;
            Ok(pipelines::summary(row, counts))
        });
        Ok(Page {
            items: items.collect::<Result<_>>()?,
            next,
        })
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
        let (_, jobs) = user
            .blocking(move |term, caller| find(term, caller, &id))
            .await?;
        let all_ended = async {
            for job in jobs.iter().filter(|job| !job.progress.status.has_ended()) {
                user.term.watch(job.key).until_ended().await;
            }
        };
        let _ = tokio::time::timeout(wait, all_ended).await;
    }
    user.blocking(move |term, caller| status(term, caller, &pipeline_id))
        .await
        .map(Json)
}

/// Delete a pipeline with its jobs and its XCom values
#[utoipa::path(delete, path = "/api/pipelines/{pipeline_id}", responses((status = 204)))]
async fn delete_pipeline(user: User, Path(pipeline_id): Path<PipelineId>) -> Result<StatusCode> {
    user.blocking(move |term, caller| jobs::delete(term, &find(term, caller, &pipeline_id)?.1))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Cancel every job of a pipeline that has not ended
#[utoipa::path(post, path = "/api/pipelines/{pipeline_id}/cancel", responses((status = 200, body = PipelineStatus)))]
async fn cancel_pipeline(
    user: User,
    Path(pipeline_id): Path<PipelineId>,
) -> Result<Json<PipelineStatus>> {
    steer(user, pipeline_id, jobs::cancel).await
}

/// Retry every job of a pipeline that failed or was canceled
#[utoipa::path(post, path = "/api/pipelines/{pipeline_id}/retry", responses((status = 200, body = PipelineStatus)))]
async fn retry_pipeline(
    user: User,
    Path(pipeline_id): Path<PipelineId>,
) -> Result<Json<PipelineStatus>> {
    steer(user, pipeline_id, jobs::retry).await
}

async fn steer(
    user: User,
    id: PipelineId,
    action: fn(&Term, &[JobRow]) -> Result<()>,
) -> Result<Json<PipelineStatus>> {
    let steer = user.blocking(move |term, caller| {
        action(term, &find(term, caller, &id)?.1)?;
        status(term, caller, &id)
    });
    steer.await.map(Json)
}

fn find(term: &Term, caller: &Caller, id: &PipelineId) -> Result<(PipelineRow, Vec<JobRow>)> {
    let row = term
        .store
        .pipeline(id)?
        .filter(|row| caller.may_reach(&row.owner));
    Ok((
        row.ok_or_else(|| Refusal::not_found("pipeline", id))?,
        pipelines::jobs_of(&term.store, id)?,
    ))
}

fn status(term: &Term, caller: &Caller, id: &PipelineId) -> Result<PipelineStatus> {
    let (row, mut rows) = find(term, caller, id)?;
    rows.reverse();
    let mut counts = BTreeMap::new();
    rows.iter()
        .for_each(|job| *counts.entry(job.progress.status).or_default() += 1);
    Ok(PipelineStatus {
        pipeline: pipelines::summary(row, counts),
        jobs: jobs::summaries(term, &rows),
    })
}
