//! One scheduler's URL with its connections, which can be given up for new ones.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use rustls::ClientConfig;

use crate::error::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// With [`PING_TIMEOUT`], this bounds how long a frozen scheduler or a cut link goes unnoticed.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(4);

/// How connections are made.
pub struct Dialer {
    pub tls: ClientConfig,
    /// Whether `HTTPS_PROXY` is ignored.
    pub is_direct: bool,
}

pub struct Endpoint {
    pub url: String,
    dialer: Arc<Dialer>,
    /// `None` until a request needs a connection.
    pool: Mutex<Option<Pool>>,
}

/// Open connections. Over HTTP/2 there is one, which all requests share.
pub type Pool = Arc<reqwest::Client>;

impl Endpoint {
    pub fn new(url: String, dialer: Arc<Dialer>) -> Self {
        Self {
            url,
            dialer,
            pool: Mutex::default(),
        }
    }

    /// The same URL, with no connection yet.
    pub fn unconnected(&self) -> Self {
        Self::new(self.url.clone(), self.dialer.clone())
    }

    pub fn pool(&self) -> Result<Pool> {
        let mut pool = self.pool.lock();
        match &*pool {
            Some(pool) => Ok(pool.clone()),
            None => Ok(pool.insert(self.dialer.new_pool()?).clone()),
        }
    }

    /// Makes later requests connect again, unless another request has seen to that already. A
    /// balancer can then send them to another scheduler. Requests that are open go on.
    pub fn give_up(&self, failed: &Pool) {
        self.pool.lock().take_if(|pool| Arc::ptr_eq(pool, failed));
    }
}

impl Dialer {
    fn new_pool(&self) -> Result<Pool> {
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(self.tls.clone())
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .http2_keep_alive_timeout(PING_TIMEOUT)
            // A reader that pauses must not use up the window that other requests share with it.
            .http2_initial_stream_window_size(1 << 20)
            .http2_initial_connection_window_size(1 << 30);
        if self.is_direct {
            builder = builder.no_proxy();
        }
        match builder.build() {
            Ok(pool) => Ok(Arc::new(pool)),
            Err(error) => Err(Error::SetUp(error.to_string())),
        }
    }
}
