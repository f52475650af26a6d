//! The scheduler: routes, tokens and the store, around the engine.
//!
//! Its layers import in one direction:
//!
//! 1. `routes` parse requests and shape replies.
//! 2. The services do what is asked: `jobs`, `items`, `pipelines`, `cron`, `accounts`, `work`, `uploads`
//!    and `background`.
//! 3. `state` holds the engine and the batch that the next commit writes.
//! 4. `store` reads and writes SQLite or PostgreSQL, and `blobs` a folder or a bucket.

mod accounts;
mod addresses;
mod background;
mod banner;
mod blobs;
mod budget;
mod caller;
mod checks;
mod copy;
mod created;
mod cron;
mod data_dir;
mod demand;
mod disk;
mod fingerprint;
mod hidden;
mod installation;
mod items;
mod job_log;
mod jobs;
mod join;
mod joining;
mod leadership;
mod limiter;
mod listener;
mod pipelines;
mod program;
mod refusal;
mod routes;
mod scheduler;
mod secrets;
mod settings;
mod state;
mod store;
mod tokens;
mod uploads;
mod webhook;
mod work;

pub use blobs::BlobLocation;
pub use copy::{BlobTarget, Copied, copy_data};
pub use data_dir::DataDir;
pub use join::JoinLine;
pub use program::{Allocator, SchedulerArgs, main};
pub use routes::{LogLevel, openapi_document};
pub use scheduler::{Access, Scheduler};
pub use settings::Settings;
pub use store::Location;
