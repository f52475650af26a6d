//! One scheduler's URL with its connections, which can be given up for new ones.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use rustls::ClientConfig;

use crate::{
    error::{Error, Result},
    resolver::SystemResolver,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// With [`PING_TIMEOUT`], this bounds how long a frozen scheduler or a cut link goes unnoticed.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(4);
/// A handshake takes several round trips, each of which may wait behind other transfers on a slow link.
const BULK_CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// This is less than the time after which a scheduler closes an idle connection.
const BULK_IDLE_TIMEOUT: Duration = Duration::from_secs(10);

/// How connections are made.
pub struct Dialer {
    pub tls: ClientConfig,
    /// Whether `HTTPS_PROXY` is ignored.
    pub is_direct: bool,
}

/// The two kinds of connection.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Traffic {
    /// Small requests share one connection, on which pings show that the scheduler lives.
    #[default]
    Requests,
    /// Each large body has an HTTP/1.1 connection to itself. On a slow link, a ping or a heartbeat would wait
    /// behind it for longer than it may.
    Bulk,
}

pub struct Endpoint {
    pub url: String,
    dialer: Arc<Dialer>,
    /// One for each kind of [`Traffic`]. Each is `None` until a request needs a connection.
    pools: [Mutex<Option<Pool>>; 2],
}

/// Open connections. Over HTTP/2 there is one, which all requests share.
pub type Pool = Arc<reqwest::Client>;

impl Endpoint {
    pub fn new(url: String, dialer: Arc<Dialer>) -> Self {
        Self {
            url,
            dialer,
            pools: Default::default(),
        }
    }

    /// The same URL, with no connection yet.
    pub fn unconnected(&self) -> Self {
        Self::new(self.url.clone(), self.dialer.clone())
    }

    pub fn pool(&self, traffic: Traffic) -> Result<Pool> {
        let mut pool = self.pools[traffic as usize].lock();
        match &*pool {
            Some(pool) => Ok(pool.clone()),
            None => Ok(pool.insert(self.dialer.new_pool(traffic)?).clone()),
        }
    }

    /// Makes later requests connect again, unless another request has seen to that already. A
    /// balancer can then send them to another scheduler. Requests that are open go on.
    pub fn give_up(&self, failed: &Pool) {
        for pool in &self.pools {
            pool.lock().take_if(|pool| Arc::ptr_eq(pool, failed));
        }
    }
}

impl Dialer {
    pub fn new_pool(&self, traffic: Traffic) -> Result<Pool> {
        let mut tls = self.tls.clone();
        let mut builder = reqwest::Client::builder()
            .dns_resolver(SystemResolver)
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT);
        builder = match traffic {
            Traffic::Requests => builder
                .http2_keep_alive_interval(PING_INTERVAL)
                .http2_keep_alive_timeout(PING_TIMEOUT)
                // A reader that pauses must not use up the window that other requests share with it.
                .http2_initial_stream_window_size(1 << 20)
                .http2_initial_connection_window_size(1 << 30),
            Traffic::Bulk => {
                tls.alpn_protocols.retain(|protocol| protocol != b"h2");
                builder
                    .http1_only()
                    .connect_timeout(BULK_CONNECT_TIMEOUT)
                    .pool_idle_timeout(BULK_IDLE_TIMEOUT)
            }
        };
        if self.is_direct {
            builder = builder.no_proxy();
        }
        match builder.tls_backend_preconfigured(tls).build() {
            Ok(pool) => Ok(Arc::new(pool)),
            Err(error) => Err(Error::SetUp(error.to_string())),
        }
    }
}
