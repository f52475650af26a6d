//! What every handler can reach.

use std::{net::SocketAddr, sync::Arc};

use serde_json::Value;
use utoipa_axum::router::OpenApiRouter;

use super::{parameters::Parameters, reply_counts::ReplyCounts, streaming::StreamLimits};
use crate::leadership::Leadership;

/// The process's log level, which the admin can change while it runs.
pub trait LogLevel: Send + Sync {
    fn get(&self) -> tracing::Level;
    fn set(&self, level: tracing::Level);
}

/// What the requests of all terms share.
pub struct Shared {
    pub leadership: Arc<Leadership>,
    /// What this scheduler listens on.
    pub address: SocketAddr,
    pub log_level: Arc<dyn LogLevel>,
    pub streams: StreamLimits,
    pub replies: ReplyCounts,
    pub parameters: Parameters,
    /// Gives the OpenAPI document, which is built when it is first asked for.
    pub openapi_document: fn() -> &'static Value,
}

pub type App = Arc<Shared>;

/// Some routes, with their part of the OpenAPI document.
pub type Routes = OpenApiRouter<App>;
