//! A job's single items: listing them, and adding more.

use axum::Json;
use paceline_protocol::{ItemCount, ItemInfo, ItemStatus, JobId, Page};
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::User,
    body::Body,
    extract::{Path, Query},
    paging::Paging,
};
use crate::{
    items::{self, ItemQuery},
    jobs,
    refusal::Result,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_items, add_items))
        .routes(routes!(close_job))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ItemFilter {
    status: Option<ItemStatus>,
}

/// List the items of a command or python job, in their order
#[utoipa::path(get, path = "/api/jobs/{job_id}/items", params(ItemFilter, Paging), responses((status = 200, body = Page<ItemInfo>)))]
async fn list_items(
    user: User,
    Path(job_id): Path<JobId>,
    Query(filter): Query<ItemFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<ItemInfo>>> {
    let query = ItemQuery {
        from: paging.cursor()?.unwrap_or(0),
        status: filter.status,
        limit: paging.limit()?,
    };
    let list = user.blocking(move |term, caller| {
        let job = caller.job(&term.store, &job_id)?;
        items::list(term, &job, &query)
    });
    list.await.map(Json)
}

/// Add items to an open command or python job
///
/// `offset` is the index of the first of the `items`; by default they go at the end. With it, the request is safe to
/// repeat. For a `transfer` job, `files` has the items' files, in the form that `create_job` takes.
#[utoipa::path(post, path = "/api/jobs/{job_id}/items", request_body = Object, responses((status = 200, body = ItemCount)))]
async fn add_items(
    user: User,
    Path(job_id): Path<JobId>,
    Body(body): Body<Value>,
) -> Result<Json<ItemCount>> {
    let added = user.blocking(move |term, caller| jobs::add_items(term, caller, &job_id, body));
    added.await.map(Json)
}

/// Say that an open job gets no more items
#[utoipa::path(post, path = "/api/jobs/{job_id}/close", responses((status = 200, body = ItemCount)))]
async fn close_job(user: User, Path(job_id): Path<JobId>) -> Result<Json<ItemCount>> {
    let closed = user.blocking(move |term, caller| jobs::close(term, caller, &job_id));
    closed.await.map(Json)
}
