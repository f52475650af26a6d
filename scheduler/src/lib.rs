//! The scheduler: routes, tokens and the store, around the engine.

mod addresses;
mod banner;
mod checks;
mod cron;
mod data_dir;
mod fingerprint;
mod installation;
mod jobs;
mod leadership;
mod listener;
mod pipelines;
mod program;
mod refusal;
mod retention;
mod routes;
mod settings;
mod store;
mod term;
mod tokens;
mod turns;
mod webhook;
mod work;

use std::{net::SocketAddr, path::PathBuf, sync::Arc};

use anyhow::Context;
pub use data_dir::DataDir;

use leadership::Leadership;
use listener::Listener;
use paceline_protocol::Token;
pub use program::{Allocator, SchedulerArgs, main};
pub use routes::{LogLevel, openapi_document};
pub use settings::Settings;
pub use store::Location;
use store::Store;

/// A running scheduler: the leader, or a standby that waits to be.
pub struct Scheduler {
    access: Access,
    leadership: Arc<Leadership>,
    listener: Listener,
}

/// How to reach a scheduler.
#[derive(Clone)]
pub struct Access {
    pub address: SocketAddr,
    /// For this machine.
    pub url: String,
    /// For other machines; `None` if it listens on loopback only.
    pub public_url: Option<String>,
    pub admin_token: Token,
    pub worker_token: Token,
    pub data_dir: PathBuf,
}

impl Scheduler {
    /// Returns when requests are being answered.
    pub async fn start(settings: Settings, log_level: Arc<dyn LogLevel>) -> anyhow::Result<Self> {
        let data_dir = DataDir::claim(paceline_program::data_dir::or_default(
            settings.data_dir.clone(),
        )?)?;
        let socket = listener::bind(settings.listen)?;
        let address = socket.local_addr()?;
        let leadership =
            tokio::task::spawn_blocking(move || Leadership::start(settings, data_dir)).await??;
        let installation = &leadership.installation;
        let served = Listener::serve(
            socket,
            installation,
            routes::router(leadership.clone(), log_level),
        );
        let listener = served.inspect_err(|_| leadership.stop())?;

        let url = addresses::local_url(address);
        installation.data_dir.write_url(&url)?;
        let [admin_token, worker_token] = leadership.first_tokens.clone();
        let public_url = addresses::public_url(address, &installation.settings.hostname);
        let data_dir = installation.data_dir.path().into();
        Ok(Self {
            access: Access {
                address,
                url,
                public_url,
                admin_token,
                worker_token,
                data_dir,
            },
            leadership,
            listener,
        })
    }

    pub fn access(&self) -> &Access {
        &self.access
    }

    /// Whatever has been acknowledged is on disk already, so this only lets go.
    pub async fn stop(self) {
        self.leadership.stop();
        self.listener.stop().await;
    }
}

/// Copies all of an installation's data, as it stands now, into an empty database. Gives the number of rows.
pub async fn copy_data(source: Location, target: Location) -> anyhow::Result<u64> {
    if let Location::Sqlite(path) = &source {
        std::fs::metadata(path)
            .with_context(|| format!("there is no Paceline data at {}", path.display()))?;
    }
    let copy = move || store::copy(&Store::open(&source)?, &Store::open(&target)?);
    Ok(tokio::task::spawn_blocking(copy).await??)
}
