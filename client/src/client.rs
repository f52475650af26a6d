//! Sends requests, and repeats them on the other schedulers or later if there is no answer.

use std::{
    borrow::Cow,
    convert::identity,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
use paceline_certs::Trust;
use paceline_protocol::{Code, MAX_WAIT_SECONDS, Token};
use reqwest::{Method, RequestBuilder, Response};
use serde::{
    Serialize,
    de::{DeserializeOwned, IgnoredAny},
};

use crate::{
    endpoint::{Dialer, Endpoint, Traffic},
    error::{Error, Result},
    patience::{Failures, Patience, time_to_send},
    reply,
    urls::{base_url, is_loopback},
};

/// A proxy that refuses a body for this long, while it passes other requests, has a limit on bodies.
const BODY_LIMIT_IS_LASTING_AFTER: Duration = Duration::from_secs(10);

/// A scheduler begins its reply to a GET sooner. Pings cannot show that one is frozen if a proxy answers them.
const LONGEST_GET: Duration = Duration::from_secs(MAX_WAIT_SECONDS as u64 + 15);

/// A body of JSON that is larger than this is bulk traffic. At 1 Mbit/s it takes half a second.
const SMALL_BODY_BYTES: usize = 64 << 10;

/// A client for one installation's schedulers. Clones share their connections.
#[derive(Clone)]
pub struct Client {
    /// The leader and its standbys. There is at least one.
    endpoints: Arc<[Endpoint]>,
    /// The index of the URL to try first, which is usually the one that answered last.
    leader: Arc<AtomicUsize>,
    token: Token,
    patience: Patience,
    traffic: Traffic,
    /// How long a reply may take to begin. With none, only that to a GET has a limit.
    time_limit: Option<Duration>,
}

impl Client {
    /// `urls` are separated by commas. Without `ca_cert`, the token's fingerprint verifies the scheduler.
    /// It follows `HTTPS_PROXY` and `NO_PROXY`, except that a proxy elsewhere is not asked for this machine.
    pub fn new(urls: &str, token: Token, ca_cert: Option<&Path>) -> Result<Self> {
        let proxy = ["HTTPS_PROXY", "https_proxy"]
            .into_iter()
            .find_map(|name| std::env::var(name).ok());
        let has_local_proxy = proxy.is_some_and(|proxy| is_loopback(&proxy));
        let is_direct = urls.split(',').all(is_loopback) && !has_local_proxy;
        Self::build(urls, token, ca_cert, is_direct)
    }

    /// For a scheduler that is known to be on this machine: no proxy is used.
    pub fn direct(url: &str, token: Token) -> Result<Self> {
        Self::build(url, token, None, true)
    }

    fn build(urls: &str, token: Token, ca_cert: Option<&Path>, is_direct: bool) -> Result<Self> {
        let trust = ca_cert.map_or(Trust::Fingerprint(token.fingerprint()), Trust::File);
        let tls = paceline_certs::client_config(trust)
            .map_err(|error| Error::SetUp(error.to_string()))?;
        let dialer = Arc::new(Dialer { tls, is_direct });
        let endpoint = |url| Ok(Endpoint::new(base_url(url)?, dialer.clone()));
        Ok(Self {
            endpoints: urls.split(',').map(endpoint).collect::<Result<_>>()?,
            leader: Arc::default(),
            token,
            patience: Patience::default(),
            traffic: Traffic::Requests,
            time_limit: None,
        })
    }

    /// A client that repeats a request for this long while no scheduler can take it. The request must be
    /// safe to repeat: a job, for one, should carry its own `job_id`.
    pub fn retrying_for(&self, period: Duration) -> Self {
        let mut client = self.clone();
        client.patience.period = period;
        client
    }

    /// A client that repeats any request for a while if it was refused and so did nothing: after a
    /// 429, or after a proxy's own reply. A scheduler that cannot be reached is still reported at once.
    pub fn waiting_out_refusals(&self) -> Self {
        let mut client = self.clone();
        client.patience.waits_out_refusals = true;
        client
    }

    /// A client that shares no connection with this one, so neither can hold the other's requests up.
    pub fn with_own_connections(&self) -> Self {
        Self {
            endpoints: self.endpoints.iter().map(Endpoint::unconnected).collect(),
            ..self.clone()
        }
    }

    /// A client for transfers. It repeats nothing, since a transfer goes on from where it stopped.
    pub(crate) fn for_transfer(&self, time_limit: Duration) -> Self {
        Self {
            patience: Patience::default(),
            traffic: Traffic::Bulk,
            time_limit: Some(time_limit),
            ..self.clone()
        }
    }

    /// The client that is to send a body of JSON.
    fn for_body(&self, body: &Bytes) -> Cow<'_, Self> {
        if body.len() <= SMALL_BODY_BYTES {
            return Cow::Borrowed(self);
        }
        Cow::Owned(Self {
            traffic: Traffic::Bulk,
            time_limit: Some(time_to_send(body.len() as u64)),
            ..self.clone()
        })
    }

    pub fn token(&self) -> &Token {
        &self.token
    }

    /// Whether its token is a worker's. Only users may list jobs, so it tries that.
    pub async fn has_worker_token(&self) -> Result<bool> {
        match self.get::<IgnoredAny>("/api/jobs?limit=1").await {
            Ok(_) => Ok(false),
            Err(error) if error.code() == Some(Code::Forbidden) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// A client for the same schedulers that signs in with another of their tokens.
    pub fn with_token(&self, token: Token) -> Self {
        Self {
            token,
            ..self.clone()
        }
    }

    pub fn urls(&self) -> Vec<String> {
        self.endpoints.iter().map(|it| it.url.clone()).collect()
    }

    pub(crate) fn patience(&self) -> Patience {
        self.patience
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.send_and_parse(Method::GET, path, identity).await
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.call(Method::POST, path, body).await
    }

    pub async fn delete(&self, path: &str) -> Result<()> {
        self.send_and_parse(Method::DELETE, path, identity).await
    }

    /// Sends JSON and reads JSON. An empty reply reads as `null`.
    pub async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        let body = to_json(body)?;
        let add_body = |request: RequestBuilder| request.body(body.clone());
        let client = self.for_body(&body);
        client.send_and_parse(method, path, add_body).await
    }

    /// Sends JSON to the leader once, with no second attempt anywhere. So the caller learns of every
    /// reply that may have been lost.
    pub(crate) async fn post_once<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        let leader = self.leader.load(Ordering::Relaxed);
        let body = to_json(body)?;
        let add_body = |request: RequestBuilder| request.body(body.clone());
        let endpoint = &self.endpoints[leader];
        let reply = self
            .for_body(&body)
            .exchange(endpoint, &Method::POST, path, &add_body)
            .await;
        if let Err(error) = &reply
            && error.is_transient()
            && error.code() != Some(Code::TooManyRequests)
        {
            self.pass_over(leader);
        }
        from_json(path, &reply?)
    }

    /// Sends a request to which `customize` adds a query or a body. Returns before the reply's body is read.
    pub async fn send(
        &self,
        method: Method,
        path: &str,
        customize: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response> {
        let attempt = |endpoint| self.send_once(endpoint, &method, path, &customize);
        self.retry_until_answered(&method, attempt).await
    }

    /// Reading the reply is part of each attempt, so a reply that breaks off is asked for again.
    pub(crate) async fn send_and_parse<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        customize: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<T> {
        let attempt = |endpoint| self.exchange(endpoint, &method, path, &customize);
        from_json(path, &self.retry_until_answered(&method, attempt).await?)
    }

    /// Sends a request to one URL, and reads the whole reply.
    async fn exchange(
        &self,
        endpoint: &Endpoint,
        method: &Method,
        path: &str,
        customize: &impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Bytes> {
        let response = self.send_once(endpoint, method, path, customize).await?;
        let body = response.bytes().await;
        body.map_err(|error| Error::transport(&endpoint.url, &error))
    }

    /// Any reply but a scheduler's success is an error.
    async fn send_once(
        &self,
        endpoint: &Endpoint,
        method: &Method,
        path: &str,
        customize: &impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response> {
        let url = &endpoint.url;
        let pool = endpoint.pool(self.traffic)?;
        let request = pool.request(method.clone(), format!("{url}{path}"));
        let request = customize(request.bearer_auth(self.token.expose()));
        let limit = match self.time_limit {
            Some(limit) => limit,
            None if method == Method::GET => LONGEST_GET,
            None => Duration::MAX,
        };
        let answer = match tokio::time::timeout(limit, request.send()).await {
            Ok(Ok(response)) => reply::check(url, response).await,
            Ok(Err(error)) => Err(Error::transport(url, &error)),
            Err(_) => Err(Error::unanswered("no answer came")),
        };
        // The connection may lead to a former leader, or to a proxy that has lost the scheduler.
        if let Err(error) = &answer
            && error.is_transient()
            && !error.is_busy()
        {
            endpoint.give_up(&pool);
        }
        answer
    }

    /// Tries all the URLs again and again, until one answers or the client's patience is over.
    async fn retry_until_answered<'a, T, F>(
        &'a self,
        method: &Method,
        attempt: impl Fn(&'a Endpoint) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut failures = Failures::default();
        let mut too_large_since = None;
        loop {
            let error = match self.try_each_url(&attempt).await {
                Ok(answer) => return Ok(answer),
                Err(error) => error,
            };
            if error.is_too_large_for_proxy() && self.passes_small_requests().await {
                let since = too_large_since.get_or_insert_with(Instant::now);
                if since.elapsed() >= BODY_LIMIT_IS_LASTING_AFTER {
                    return Err(error);
                }
            }
            failures.pause_after(error, method, self.patience).await?;
        }
    }

    async fn passes_small_requests(&self) -> bool {
        let attempt = |endpoint| self.send_once(endpoint, &Method::GET, "/healthz", &identity);
        self.try_each_url(&attempt).await.is_ok()
    }

    /// Tries each URL once, starting with the leader's, until one answers.
    async fn try_each_url<'a, T, F>(&'a self, attempt: &impl Fn(&'a Endpoint) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let first = self.leader.load(Ordering::Relaxed);
        let mut errors = Vec::new();
        for offset in 0..self.endpoints.len() {
            let index = (first + offset) % self.endpoints.len();
            match attempt(&self.endpoints[index]).await {
                // Only the leader says this, and its standbys would hide how long to wait.
                Err(error) if error.code() == Some(Code::TooManyRequests) => {
                    self.leader.store(index, Ordering::Relaxed);
                    return Err(error);
                }
                Err(error) if error.is_transient() || matches!(error, Error::Untrusted { .. }) => {
                    self.pass_over(index);
                    errors.push(error);
                }
                answer => {
                    self.leader.store(index, Ordering::Relaxed);
                    return answer;
                }
            }
        }
        // A transient error is preferred, so that one wrong URL does not end the wait for a right one.
        let error = errors.into_iter().max_by_key(Error::is_transient);
        Err(error.expect("there is a URL"))
    }

    /// Makes later requests start at another URL, after the caller has given up waiting for the leader.
    pub fn suspect_leader(&self) {
        self.pass_over(self.leader.load(Ordering::Relaxed));
    }

    /// Makes later requests start after a URL that failed, unless another request has moved on already.
    fn pass_over(&self, failed: usize) {
        let next = (failed + 1) % self.endpoints.len();
        let _ = self
            .leader
            .compare_exchange(failed, next, Ordering::Relaxed, Ordering::Relaxed);
    }
}

fn to_json(body: &impl Serialize) -> Result<Bytes> {
    let json = serde_json::to_vec(body).map_err(|error| Error::SetUp(error.to_string()))?;
    Ok(json.into())
}

fn from_json<T: DeserializeOwned>(path: &str, reply: &[u8]) -> Result<T> {
    let json: &[u8] = if reply.is_empty() { b"null" } else { reply };
    serde_json::from_slice(json)
        .map_err(|error| Error::Unexpected(format!("cannot read the reply to {path}: {error}")))
}
