//! Puts all routes together, with what happens around every request.

use std::{
    net::SocketAddr,
    sync::{Arc, LazyLock},
    time::Instant,
};

use axum::{
    Router,
    extract::{MatchedPath, Request, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header},
    middleware::{Next, from_fn, from_fn_with_state},
    response::{IntoResponse, Response},
};
use axum_server::ConnectionShutdown;
use paceline_protocol::Code;
use serde_json::Value;
use tower_http::catch_panic::CatchPanicLayer;
use tracing::Instrument;

use super::{
    access,
    app::{App, LogLevel, Routes, Shared},
    chunk_data, demand, events, fleet, health, items, jobs, join, logs, many_jobs, metrics,
    openapi, outputs, page,
    parameters::Parameters,
    pipelines,
    reply_counts::ReplyCounts,
    schedules, stats,
    streaming::StreamLimits,
    tokens, unread_body, uploads, users, work, xcom,
};
use crate::{budget::RequestMemory, leadership::Leadership, refusal::Refusal};

fn api() -> Routes {
    Routes::new()
        .merge(jobs::routes())
        .merge(many_jobs::routes())
        .merge(items::routes())
        .merge(logs::routes())
        .merge(outputs::routes())
        .merge(uploads::routes())
        .merge(work::routes())
        .merge(chunk_data::routes())
        .merge(fleet::routes())
        .merge(pipelines::routes())
        .merge(schedules::routes())
        .merge(xcom::routes())
        .merge(users::routes())
        .merge(tokens::routes())
        .merge(stats::routes())
        .merge(demand::routes())
        .merge(events::routes())
        .merge(metrics::routes())
        .merge(join::routes())
        .merge(health::routes())
}

/// The description of the whole API.
pub fn openapi_document() -> &'static Value {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(|| openapi::complete(api().into_openapi()));
    &DOCUMENT
}

/// The API's routes, before they have a scheduler to serve.
pub struct Api {
    routes: Router<App>,
    parameters: Parameters,
}

impl Api {
    /// This takes some milliseconds, because each route also describes itself.
    pub fn build() -> Self {
        let (routes, document) = api().split_for_parts();
        Self {
            routes,
            parameters: Parameters::of(&document),
        }
    }
}

/// Serves the API and the page.
pub fn router(
    api: Api,
    leadership: Arc<Leadership>,
    address: SocketAddr,
    log_level: Arc<dyn LogLevel>,
) -> Router {
    let app = Arc::new(Shared {
        leadership,
        address,
        log_level,
        streams: StreamLimits::default(),
        replies: ReplyCounts::default(),
        parameters: api.parameters,
        openapi_document,
    });
    let on_panic =
        |_| Refusal::internal("a request met an internal fault; see the log").into_response();
    api.routes
        .merge(page::routes())
        .method_not_allowed_fallback(wrong_method)
        .fallback(unknown_route)
        .layer(from_fn(access::guard))
        .layer(from_fn(unread_body::drain))
        .layer(CatchPanicLayer::custom(on_panic))
        .layer(from_fn_with_state(app.clone(), observe))
        .with_state(app)
}

async fn wrong_method(method: Method, uri: Uri) -> Refusal {
    let detail = format!("{} does not take {method}", uri.path());
    Refusal::new(Code::MethodNotAllowed, detail)
}

async fn unknown_route(uri: Uri) -> Refusal {
    let route = format!("{}; /api/openapi.json lists them", uri.path());
    Refusal::not_found("route", route)
}

/// Gives each request an id for its log lines and its reply, and logs and counts the reply.
async fn observe(State(app): State<App>, request: Request, next: Next) -> Response {
    let began = Instant::now();
    let request_id = format!("{:016x}", rand::random::<u64>());
    let method = request.method().clone();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let connection = request.extensions().get::<ConnectionShutdown>().cloned();

    let span = tracing::info_span!("request", %request_id);
    let mut response = RequestMemory::scope(next.run(request))
        .instrument(span)
        .await;

    // A balancer chooses a scheduler for each connection, so a client that kept this one would
    // never reach the leader.
    if response.status() == StatusCode::SERVICE_UNAVAILABLE
        && app.leadership.term().is_err()
        && let Some(connection) = connection
    {
        connection.graceful_shutdown();
    }
    let status = response.status().as_u16();
    let route = route.as_ref().map(MatchedPath::as_str);
    tracing::debug!(%request_id, %method, route, status, seconds = began.elapsed().as_secs_f64(), "answered");
    app.replies.count(status);
    add_common_headers(response.headers_mut(), request_id);
    response
}

fn add_common_headers(headers: &mut HeaderMap, request_id: String) {
    if let Ok(request_id) = HeaderValue::try_from(request_id) {
        headers.insert(header::HeaderName::from_static("x-request-id"), request_id);
    }
    let nosniff = HeaderValue::from_static("nosniff");
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, nosniff);
    let no_store = HeaderValue::from_static("no-store");
    headers.entry(header::CACHE_CONTROL).or_insert(no_store);
}
