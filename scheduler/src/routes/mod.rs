//! The HTTPS API. A handler's first argument says who may call it.

mod access;
mod app;
mod auth;
mod body;
mod chunk_data;
mod download;
mod events;
mod extract;
mod fleet;
mod health;
mod items;
mod jobs;
mod logs;
mod many_jobs;
mod metrics;
mod openapi;
mod outputs;
mod page;
mod paging;
mod parameters;
mod pipelines;
mod reply_counts;
mod router;
mod schedules;
mod sink;
mod stats;
mod streaming;
mod tokens;
mod unread_body;
mod uploads;
mod users;
mod work;
mod xcom;

pub use app::LogLevel;
pub use router::{openapi_document, router};
