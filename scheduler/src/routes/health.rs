//! The state of this process: whether it lives, whether it leads, and how much it logs.

use axum::{Json, extract::State};
use paceline_protocol::Invalid;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::Admin,
    body::Body,
};
use crate::refusal::Result;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(healthz))
        .routes(routes!(readyz))
        .routes(routes!(openapi))
        .routes(routes!(get_log_level, set_log_level))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
    version: &'static str,
}

const HEALTHY: Health = Health {
    status: "ok",
    version: env!("CARGO_PKG_VERSION"),
};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Logging {
    /// `error`, `warn`, `info`, `debug` or `trace`.
    level: String,
}

/// Learn whether this process lives
#[utoipa::path(get, path = "/healthz", security(()), responses((status = 200, body = Health)))]
async fn healthz() -> Json<Health> {
    Json(HEALTHY)
}

/// Learn whether this scheduler leads; a standby answers 503
#[utoipa::path(get, path = "/readyz", security(()), responses((status = 200, body = Health)))]
async fn readyz(State(app): State<App>) -> Result<Json<Health>> {
    app.leadership.term()?;
    Ok(Json(HEALTHY))
}

/// Read this document
#[utoipa::path(get, path = "/api/openapi.json", security(()), responses((status = 200, body = Object)))]
async fn openapi(State(app): State<App>) -> Json<&'static serde_json::Value> {
    Json((app.openapi_document)())
}

/// Read the log level
#[utoipa::path(get, path = "/api/log_level", responses((status = 200, body = Logging)))]
async fn get_log_level(_: Admin, State(app): State<App>) -> Json<Logging> {
    Json(Logging {
        level: app.log_level.get().as_str().to_lowercase(),
    })
}

/// Change the log level until the next start
#[utoipa::path(put, path = "/api/log_level", request_body = Logging, responses((status = 200, body = Logging)))]
async fn set_log_level(
    admin: Admin,
    State(app): State<App>,
    Body(logging): Body<Logging>,
) -> Result<Json<Logging>> {
    let unknown = |_| Invalid::field("level", "must be error, warn, info, debug or trace");
    app.log_level.set(logging.level.parse().map_err(unknown)?);
    Ok(get_log_level(admin, State(app)).await)
}
