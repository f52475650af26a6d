//! Starts and stops a scheduler within this process.

use std::{net::SocketAddr, path::PathBuf, sync::Arc};

use paceline_protocol::{JoinInfo, Token};

use crate::{
    addresses,
    data_dir::DataDir,
    join,
    leadership::Leadership,
    listener::{self, Listener},
    routes::{self, Api, LogLevel},
    settings::Settings,
};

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
    /// The URL for this machine.
    pub url: String,
    pub join: JoinInfo,
    pub admin_token: Token,
    pub worker_token: Token,
    pub data_dir: PathBuf,
}

impl Scheduler {
    /// Returns when requests are being answered.
    pub async fn start(settings: Settings, log_level: Arc<dyn LogLevel>) -> anyhow::Result<Self> {
        let data_dir = paceline_program::data_dir::or_default(settings.data_dir.clone())?;
        let data_dir = DataDir::claim(data_dir)?;
        let socket = listener::bind(settings.listen)?;
        let address = socket.local_addr()?;
        let start = tokio::task::spawn_blocking(move || Leadership::start(settings, data_dir));
        // The routes are built while the other thread opens the store.
        let api = Api::build();
        let leadership = start.await??;

        let installation = &leadership.installation;
        let router = routes::router(api, leadership.clone(), address, log_level);
        let listener = match Listener::serve(socket, installation, router) {
            Ok(listener) => listener,
            Err(error) => {
                leadership.stop();
                return Err(error);
            }
        };
        let access = Access {
            address,
            url: addresses::local_url(address),
            join: join::info(installation, address),
            admin_token: leadership.first_tokens.admin.clone(),
            worker_token: leadership.first_tokens.worker.clone(),
            data_dir: installation.data_dir.path().into(),
        };
        installation.data_dir.write_url(&access.url)?;
        Ok(Self {
            access,
            leadership,
            listener,
        })
    }

    pub fn access(&self) -> &Access {
        &self.access
    }

    /// Stops answering, and closes the store. Whatever has been acknowledged is on disk already.
    pub async fn stop(self) {
        self.leadership.stop();
        self.listener.stop().await;
        let _ = tokio::task::spawn_blocking(move || self.leadership.close_store()).await;
    }
}
