//! A job's single items.

use axum::Json;
use paceline_protocol::{ItemInfo, ItemStatus, JobId, Page};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::User,
    extract::{Path, Query},
    paging::Paging,
};
use crate::{
    items::{self, ItemQuery},
    refusal::Result,
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_items))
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
