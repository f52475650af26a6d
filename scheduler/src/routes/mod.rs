//! The HTTPS API. A handler's first argument says who may call it.

mod auth;
mod events;
mod extract;
mod fleet;
mod health;
mod jobs;
mod metrics;
mod openapi;
mod outputs;
mod page;
mod paging;
mod parameters;
mod pipelines;
mod schedules;
mod stats;
mod streaming;
mod tokens;
mod uploads;
mod users;
mod work;
mod xcom;

use std::{sync::Arc, time::Instant};

use axum::{
    Router,
    extract::{MatchedPath, Request, State},
    http::{HeaderValue, Method, Uri, header},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
};
pub use openapi::openapi_document;
use paceline_protocol::Code;
use tower_http::catch_panic::CatchPanicLayer;
use tracing::Instrument;
use utoipa_axum::router::OpenApiRouter;

use crate::{leadership::Leadership, refusal::Refusal};

/// The process's log level, which the admin can change while it runs.
pub trait LogLevel: Send + Sync {
    fn get(&self) -> tracing::Level;
    fn set(&self, level: tracing::Level);
}

pub struct Shared {
    leadership: Arc<Leadership>,
    log_level: Arc<dyn LogLevel>,
    streams: streaming::Limits,
    replies: metrics::Replies,
    parameters: parameters::Parameters,
}

type App = Arc<Shared>;
type Routes = OpenApiRouter<App>;

fn api() -> Routes {
    let parts = [
        jobs::routes,
        outputs::routes,
        uploads::routes,
        work::routes,
        fleet::routes,
        pipelines::routes,
        schedules::routes,
        xcom::routes,
        users::routes,
        tokens::routes,
        stats::routes,
        events::routes,
        metrics::routes,
        health::routes,
    ];
    parts
        .into_iter()
        .fold(Routes::new(), |all, part| all.merge(part()))
}

pub fn router(leadership: Arc<Leadership>, log_level: Arc<dyn LogLevel>) -> Router {
    let (api, document) = api().split_for_parts();
    let (streams, replies) = Default::default();
    let parameters = parameters::Parameters::of(&document);
    let app = Arc::new(Shared {
        leadership,
        log_level,
        streams,
        replies,
        parameters,
    });
    let on_panic =
        |_| Refusal::internal("a request met an internal fault; see the log").into_response();
    api.merge(page::routes())
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            Refusal::new(
                Code::MethodNotAllowed,
                format!("{} does not take {method}", uri.path()),
            )
        })
        .fallback(async |uri: Uri| {
            Refusal::not_found(
                "route",
                format_args!("{}; /api/openapi.json lists them", uri.path()),
            )
        })
        .layer(CatchPanicLayer::custom(on_panic))
        .layer(from_fn_with_state(app.clone(), observe))
        .with_state(app)
}

/// Gives each request an id, for its log lines and its reply.
async fn observe(State(app): State<App>, request: Request, next: Next) -> Response {
    let (request_id, began) = (format!("{:016x}", rand::random::<u64>()), Instant::now());
    let (method, route) = (
        request.method().clone(),
        request.extensions().get::<MatchedPath>().cloned(),
    );
    let mut response = next
        .run(request)
        .instrument(tracing::info_span!("request", %request_id))
        .await;
    let (status, route) = (
        response.status().as_u16(),
        route.as_ref().map(MatchedPath::as_str),
    );
    tracing::debug!(%request_id, %method, route, status, seconds = began.elapsed().as_secs_f64(), "answered");
    app.replies.count(status);
    let headers = response.headers_mut();
    headers.extend(
        HeaderValue::try_from(request_id)
            .ok()
            .map(|id| (header::HeaderName::from_static("x-request-id"), id)),
    );
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    headers
        .entry(header::CACHE_CONTROL)
        .or_insert(HeaderValue::from_static("no-store"));
    response
}
