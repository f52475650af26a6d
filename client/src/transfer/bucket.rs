//! Requests to presigned URLs, and whether this machine can make them at all.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use paceline_certs::Trust;
use parking_lot::Mutex;
use reqwest::{Method, RequestBuilder, Response};

use crate::{
    endpoint::{Dialer, Pool, Traffic},
    error::{Error, Result},
    urls::is_loopback,
};

/// How long transfers go through the scheduler once the bucket has failed.
const AVOID_FOR: Duration = Duration::from_secs(300);

/// Clones share their connections, and what they know.
#[derive(Clone)]
pub struct BucketAccess(Arc<Shared>);

struct Shared {
    pool: Mutex<Option<Pool>>,
    failed_at: Mutex<Option<Instant>>,
    warn: Box<dyn Fn(&str) + Send + Sync>,
}

impl BucketAccess {
    /// `warn` gets a sentence whenever transfers fall back to the scheduler.
    pub fn new(warn: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self(Arc::new(Shared {
            pool: Mutex::default(),
            failed_at: Mutex::default(),
            warn: Box::new(warn),
        }))
    }

    pub(super) fn is_worth_trying(&self) -> bool {
        let failed_at = self.0.failed_at.lock();
        failed_at.is_none_or(|time| time.elapsed() >= AVOID_FOR)
    }

    /// Makes transfers go through the scheduler for a while.
    pub(super) fn give_up(&self, cause: &Error) {
        if self.is_worth_trying() {
            *self.0.failed_at.lock() = Some(Instant::now());
            (self.0.warn)(&format!("{cause}; files go through the scheduler instead"));
        }
    }

    /// Gives the reply, whatever its status, if it begins within `time_limit`.
    pub(super) async fn send(
        &self,
        method: Method,
        url: &str,
        time_limit: Duration,
        customize: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response> {
        let request = customize(self.pool(url)?.request(method, url));
        match tokio::time::timeout(time_limit, request.send()).await {
            Ok(reply) => reply.map_err(|error| Error::transport("the bucket", &error)),
            Err(_) => Err(failed("no answer came")),
        }
    }

    fn pool(&self, url: &str) -> Result<Pool> {
        let mut pool = self.0.pool.lock();
        if let Some(pool) = &*pool {
            return Ok(pool.clone());
        }
        let tls = paceline_certs::client_config(Trust::System);
        let dialer = Dialer {
            tls: tls.map_err(|error| Error::SetUp(error.to_string()))?,
            // As for a scheduler, a proxy elsewhere is not asked for this machine.
            is_direct: is_loopback(url) && !has_local_proxy(url),
        };
        Ok(pool.insert(dialer.new_pool(Traffic::Bulk)?).clone())
    }
}

/// The error for a request that the bucket did not carry out.
pub(super) fn failed(cause: impl ToString) -> Error {
    Error::Unreachable {
        url: "the bucket".into(),
        cause: cause.to_string(),
        was_connected: true,
    }
}

fn has_local_proxy(url: &str) -> bool {
    let scheme = url.split(':').next().unwrap_or_default();
    let name = format!("{scheme}_proxy");
    let proxy = std::env::var(name.to_uppercase()).or_else(|_| std::env::var(name));
    proxy.is_ok_and(|proxy| is_loopback(&proxy))
}
