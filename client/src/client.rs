//! Sends requests, and repeats them on the other schedulers or later if there is no answer.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
use paceline_certs::Trust;
use paceline_protocol::Token;
use reqwest::{Method, RequestBuilder, Response};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    error::{Error, Result},
    urls::{base_url, is_loopback},
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// With [`PING_TIMEOUT`], this bounds how long a frozen scheduler or a cut link goes unnoticed.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(4);
const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const MAX_BACKOFF: Duration = Duration::from_millis(500);

/// A client for one installation's schedulers. Clones share their connections.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    /// The base URLs of the leader and its standbys. There is at least one.
    urls: Arc<[String]>,
    /// The index of the URL to try first, which is usually the one that answered last.
    leader: Arc<AtomicUsize>,
    token: Token,
    /// How long a request is repeated while no scheduler can take it.
    retry_for: Duration,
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
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .http2_keep_alive_timeout(PING_TIMEOUT)
            // A reader that pauses must not use up the window that heartbeats share with it.
            .http2_initial_stream_window_size(1 << 20)
            .http2_initial_connection_window_size(1 << 30);
        let urls = urls
            .split(',')
            .map(base_url)
            .collect::<Result<Arc<[_]>>>()?;
        if is_direct {
            builder = builder.no_proxy();
        }
        let http = builder
            .build()
            .map_err(|error| Error::SetUp(error.to_string()))?;
        Ok(Self {
            http,
            urls,
            leader: Arc::default(),
            token,
            retry_for: Duration::ZERO,
        })
    }

    /// A client that repeats a request for this long while no scheduler can take it. The request must be
    /// safe to repeat: a job, for one, should carry its own `job_id`.
    pub fn retrying_for(&self, period: Duration) -> Self {
        Self {
            retry_for: period,
            ..self.clone()
        }
    }

    pub fn urls(&self) -> &[String] {
        &self.urls
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.send_and_parse(Method::GET, path, Bytes::new()).await
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.call(Method::POST, path, body).await
    }

    pub async fn delete(&self, path: &str) -> Result<()> {
        self.send_and_parse(Method::DELETE, path, Bytes::new())
            .await
    }

    /// Sends JSON and reads JSON. An empty reply reads as `null`.
    pub async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        self.send_and_parse(method, path, to_json(body)?).await
    }

    /// Sends JSON to the leader once, with no second attempt anywhere. So the caller learns of every
    /// reply that may have been lost.
    pub(crate) async fn post_once<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        let leader = self.leader.load(Ordering::Relaxed);
        let reply = self
            .exchange(&self.urls[leader], Method::POST, path, to_json(body)?)
            .await;
        if reply.as_ref().is_err_and(Error::is_transient) {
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
        let attempt = |url| {
            let request = self.request(url, method.clone(), path);
            send_once(url, customize(request))
        };
        self.retry_until_answered(attempt).await
    }

    /// Reading the reply is part of each attempt, so a reply that breaks off is asked for again.
    async fn send_and_parse<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: Bytes,
    ) -> Result<T> {
        let attempt = |url| self.exchange(url, method.clone(), path, body.clone());
        from_json(path, &self.retry_until_answered(attempt).await?)
    }

    /// Sends a body to one URL, and reads the whole reply.
    async fn exchange(&self, url: &str, method: Method, path: &str, body: Bytes) -> Result<Bytes> {
        let response = send_once(url, self.request(url, method, path).body(body)).await?;
        response
            .bytes()
            .await
            .map_err(|error| Error::transport(url, &error))
    }

    fn request(&self, url: &str, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("{url}{path}"))
            .bearer_auth(self.token.expose())
    }

    /// Tries all the URLs again and again, until one answers or `retry_for` has passed.
    async fn retry_until_answered<'a, T, F>(&'a self, attempt: impl Fn(&'a str) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut first_failure = None;
        let mut backoff = FIRST_BACKOFF;
        loop {
            let error = match self.try_each_url(&attempt).await {
                Err(error) if error.is_transient() => error,
                answer => return answer,
            };
            let failing_since = first_failure.get_or_insert_with(Instant::now);
            if failing_since.elapsed() >= self.retry_for {
                return Err(error);
            }
            tokio::time::sleep(backoff).await;
            backoff = MAX_BACKOFF.min(backoff * 2);
        }
    }

    /// Tries each URL once, starting with the leader's, until one answers.
    async fn try_each_url<'a, T, F>(&'a self, attempt: &impl Fn(&'a str) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let first = self.leader.load(Ordering::Relaxed);
        let mut errors = Vec::new();
        for offset in 0..self.urls.len() {
            let index = (first + offset) % self.urls.len();
            match attempt(&self.urls[index]).await {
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

    /// Makes later requests start after a URL that failed, unless another request has moved on already.
    fn pass_over(&self, failed: usize) {
        let next = (failed + 1) % self.urls.len();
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

/// Any status but a success is an error.
async fn send_once(url: &str, request: RequestBuilder) -> Result<Response> {
    let response = request
        .send()
        .await
        .map_err(|error| Error::transport(url, &error))?;
    if response.status().is_success() {
        Ok(response)
    } else {
        Err(Error::refusal(url, response).await)
    }
}
