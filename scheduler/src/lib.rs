//! The scheduler: routes, tokens and the store, around the engine.
//!
//! Its layers import in one direction:
//!
//! 1. `routes` parse requests and shape replies.
//! 2. The services do what is asked: `jobs`, `items`, `pipelines`, `cron`, `accounts`, `work` and `background`.
//! 3. `state` holds the engine and the batch that the next commit writes.
//! 4. `store` reads and writes SQLite or PostgreSQL.

mod accounts;
mod addresses;
mod background;
mod banner;
mod budget;
mod caller;
mod checks;
mod created;
mod cron;
mod data_dir;
mod fingerprint;
mod hidden;
mod installation;
mod items;
mod jobs;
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
mod webhook;
mod work;

use anyhow::Context;
pub use data_dir::DataDir;
pub use program::{Allocator, SchedulerArgs, main};
pub use routes::{LogLevel, openapi_document};
pub use scheduler::{Access, Scheduler};
pub use settings::Settings;
pub use store::Location;
use store::Store;

/// Copies all of an installation's data, as it stands now, into an empty database. Gives the number of rows.
pub async fn copy_data(source: Location, target: Location) -> anyhow::Result<u64> {
    if let Location::Sqlite(path) = &source {
        std::fs::metadata(path)
            .with_context(|| format!("there is no Paceline data at {}", path.display()))?;
    }
    let copy = move || {
        let source = Store::open(&source)?;
        let target = Store::open(&target)?;
        let rows = store::copy(&source, &target)?;
        target.close().map(|()| rows)
    };
    Ok(tokio::task::spawn_blocking(copy).await??)
}
