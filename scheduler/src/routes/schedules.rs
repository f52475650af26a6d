//! Cron schedules.

use axum::{Json, http::StatusCode};
use paceline_protocol::{
    Count, Invalid, Page, ScheduleFields, ScheduleId, ScheduleInfo, SchedulePreview, Time,
};
use serde::Deserialize;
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
    created::Created,
    cron::{self, Calendar},
    refusal::Result,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_schedule, list_schedules))
        .routes(routes!(preview_schedule))
        .routes(routes!(get_schedule, change_schedule, delete_schedule))
        .routes(routes!(pause_schedule))
        .routes(routes!(resume_schedule))
}

/// Run a job or a pipeline on a cron schedule
#[utoipa::path(post, path = "/api/schedules", request_body = ScheduleFields, responses(
    (status = 201, description = "The new schedule", body = ScheduleInfo),
    (status = 200, description = "The schedule that the same id and fields made before", body = ScheduleInfo),
))]
async fn create_schedule(
    user: User,
    Body(fields): Body<ScheduleFields>,
) -> Result<Created<ScheduleInfo>> {
    user.blocking(|term, caller| cron::create(term, caller, fields))
        .await
}

/// List schedules, newest first
#[utoipa::path(get, path = "/api/schedules", params(Paging), responses((status = 200, body = Page<ScheduleInfo>)))]
async fn list_schedules(
    user: User,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<ScheduleInfo>>> {
    let before = paging.cursor()?;
    let limit = paging.fetch_limit()?;
    let list = user.blocking(move |term, caller| {
        let rows = term.store.schedules(caller.scope(), before, limit)?;
        let Page { items, next } = paging.page(rows, |row| row.serial);
        Ok(Page {
            items: items.into_iter().map(cron::info).collect(),
            next,
        })
    });
    list.await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Preview {
    cron: String,
    /// `UTC` by default.
    timezone: Option<String>,
    /// Now by default.
    after: Option<Time>,
    /// 5 by default.
    #[param(minimum = 1, maximum = 1000)]
    count: Option<u64>,
}

/// See when a cron line would fall due
#[utoipa::path(get, path = "/api/schedules/preview", params(Preview), responses((status = 200, body = SchedulePreview)))]
async fn preview_schedule(
    user: User,
    Query(preview): Query<Preview>,
) -> Result<Json<SchedulePreview>> {
    let times = user.blocking(move |_, _| {
        let timezone = preview.timezone.as_deref().unwrap_or("UTC");
        let calendar = Calendar::new(&preview.cron, timezone)?;
        let count = Count(preview.count.unwrap_or(5)).within("count", 1, 1000)?;
        let after = preview.after.unwrap_or_else(Time::now);
        if after.micros() < 0 {
            return Err(Invalid::field("after", "must be in 1970 or later").into());
        }
        Ok(calendar.times_after(after).take(count as usize).collect())
    });
    let times = times.await?;
    Ok(Json(SchedulePreview { times }))
}

/// Read a schedule
#[utoipa::path(get, path = "/api/schedules/{schedule_id}", responses((status = 200, body = ScheduleInfo)))]
async fn get_schedule(
    user: User,
    Path(schedule_id): Path<ScheduleId>,
) -> Result<Json<ScheduleInfo>> {
    let row = user.blocking(move |term, caller| cron::find(&term.store, caller, &schedule_id));
    Ok(Json(cron::info(row.await?)))
}

/// Change the fields that are given
#[utoipa::path(patch, path = "/api/schedules/{schedule_id}", request_body = ScheduleFields, responses((status = 200, body = ScheduleInfo)))]
async fn change_schedule(
    user: User,
    Path(schedule_id): Path<ScheduleId>,
    Body(fields): Body<ScheduleFields>,
) -> Result<Json<ScheduleInfo>> {
    user.blocking(move |term, caller| cron::change(term, caller, &schedule_id, fields))
        .await
        .map(Json)
}

/// Delete a schedule; the runs that it has made stay
#[utoipa::path(delete, path = "/api/schedules/{schedule_id}", responses((status = 204)))]
async fn delete_schedule(user: User, Path(schedule_id): Path<ScheduleId>) -> Result<StatusCode> {
    user.blocking(move |term, caller| cron::delete(term, caller, &schedule_id))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Make no more runs
#[utoipa::path(post, path = "/api/schedules/{schedule_id}/pause", responses((status = 200, body = ScheduleInfo)))]
async fn pause_schedule(user: User, schedule_id: Path<ScheduleId>) -> Result<Json<ScheduleInfo>> {
    change_schedule(user, schedule_id, only_paused(true)).await
}

/// Make runs again, from the next time that falls due
#[utoipa::path(post, path = "/api/schedules/{schedule_id}/resume", responses((status = 200, body = ScheduleInfo)))]
async fn resume_schedule(user: User, schedule_id: Path<ScheduleId>) -> Result<Json<ScheduleInfo>> {
    change_schedule(user, schedule_id, only_paused(false)).await
}

/// The body of a change that sets `paused` and nothing else.
fn only_paused(paused: bool) -> Body<ScheduleFields> {
    Body(ScheduleFields {
        paused: Some(paused),
        ..ScheduleFields::default()
    })
}
