//! A typed client for Paceline's HTTPS API, which follows the leader among several schedulers.

mod error;
mod jobs;
mod workers;

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
pub use error::Error;
use paceline_certs::Trust;
use paceline_protocol::Token;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
pub use reqwest::{Method, RequestBuilder, Response, Url};
use serde::{Serialize, de::DeserializeOwned};

pub type Result<T, E = Error> = std::result::Result<T, E>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Together these bound how long a frozen scheduler or a cut link goes unnoticed.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(4);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// Clones share their connections.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    urls: Arc<[String]>,
    /// The index of the URL that answered last.
    leader: Arc<AtomicUsize>,
    token: Token,
    patience: Duration,
}

impl Client {
    /// `urls` are separated by commas. Without `ca_cert`, the token's fingerprint verifies the scheduler.
    /// It follows `HTTPS_PROXY` and `NO_PROXY`, except that a proxy elsewhere is not asked for this machine.
    pub fn new(urls: &str, token: Token, ca_cert: Option<&Path>) -> Result<Self> {
        let proxy = ["HTTPS_PROXY", "https_proxy"]
            .into_iter()
            .find_map(|name| std::env::var(name).ok());
        let is_direct =
            urls.split(',').all(is_loopback) && !proxy.is_some_and(|proxy| is_loopback(&proxy));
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
        let http = reqwest::Client::builder()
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
        let http = if is_direct { http.no_proxy() } else { http };
        let http = http
            .build()
            .map_err(|error| Error::SetUp(error.to_string()))?;
        Ok(Self {
            http,
            urls,
            leader: Arc::default(),
            token,
            patience: Duration::ZERO,
        })
    }

    /// A client that repeats a request for this long while no scheduler can take it. The request must be
    /// safe to repeat: a job, for one, should carry its own `job_id`.
    pub fn with_patience(&self, patience: Duration) -> Self {
        Self {
            patience,
            ..self.clone()
        }
    }

    pub fn urls(&self) -> &[String] {
        &self.urls
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.read(Method::GET, path, None).await
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.call(Method::POST, path, body).await
    }

    pub async fn delete(&self, path: &str) -> Result<()> {
        self.read(Method::DELETE, path, None).await
    }

    /// Sends JSON and reads JSON. An empty reply reads as `null`.
    pub async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        let body = serde_json::to_vec(body).map_err(|error| Error::SetUp(error.to_string()))?;
        self.read(method, path, Some(body.into())).await
    }

    /// Sends the request that `shape` makes, and gives a successful reply before its body is read.
    pub async fn send(
        &self,
        method: Method,
        path: &str,
        shape: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response> {
        self.persist(|url| self.send_to(url, shape(self.request(url, method.clone(), path))))
            .await
    }

    async fn read<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: Option<Bytes>,
    ) -> Result<T> {
        let bytes = self.persist(|url| {
            let request = self
                .request(url, method.clone(), path)
                .body(body.clone().unwrap_or_default());
            async move {
                self.send_to(url, request)
                    .await?
                    .bytes()
                    .await
                    .map_err(|e| Error::transport(url, &e))
            }
        });
        let bytes = bytes.await?;
        serde_json::from_slice(if bytes.is_empty() { b"null" } else { &bytes })
            .map_err(|error| Error::Unexpected(format!("cannot read the reply to {path}: {error}")))
    }

    fn request(&self, url: &str, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("{url}{path}"))
            .bearer_auth(self.token.expose())
    }

    async fn send_to(&self, url: &str, request: RequestBuilder) -> Result<Response> {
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

    /// Tries each URL in turn, from the last that answered, until one does or patience runs out.
    async fn persist<'a, T, F>(&'a self, attempt: impl Fn(&'a str) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let (mut failing_since, mut pause) = (None, FIRST_PAUSE);
        loop {
            let (first, mut faults) = (self.leader.load(Ordering::Relaxed), Vec::new());
            for index in (first..first + self.urls.len()).map(|index| index % self.urls.len()) {
                match attempt(&self.urls[index]).await {
                    Err(error)
                        if error.is_transient() || matches!(error, Error::Impostor { .. }) =>
                    {
                        let next = (index + 1) % self.urls.len();
                        let _ = self.leader.compare_exchange(
                            index,
                            next,
                            Ordering::Relaxed,
                            Ordering::Relaxed,
                        );
                        faults.push(error);
                    }
                    answer => {
                        self.leader.store(index, Ordering::Relaxed);
                        return answer;
                    }
                }
            }
            let fault = faults
                .into_iter()
                .max_by_key(Error::is_transient)
                .expect("there is a URL");
            if !fault.is_transient()
                || failing_since.get_or_insert_with(Instant::now).elapsed() >= self.patience
            {
                return Err(fault);
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}

fn is_loopback(url: &str) -> bool {
    let place = url.trim().rsplit("://").next().unwrap_or_default();
    Url::parse(&format!("https://{place}")).is_ok_and(|url| {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        host == "localhost"
            || host
                .parse()
                .is_ok_and(|address: std::net::IpAddr| address.is_loopback())
    })
}

/// A scheduler's URL without a final slash. A bare host gets `https://` and the default port.
fn base_url(text: &str) -> Result<String> {
    let text = text.trim();
    let wrong = |cause| Error::SetUp(format!("{text:?} is not a scheduler's URL: {cause}"));
    let is_bare = !text.contains("://");
    let whole = if is_bare {
        format!("https://{text}")
    } else {
        text.into()
    };
    let mut url = Url::parse(&whole).map_err(|_| wrong("write it as https://HOST:8443"))?;
    if url.scheme() != "https" {
        return Err(wrong("it must start with https://"));
    }
    if is_bare && url.port().is_none() && !text.ends_with(":443") {
        url.set_port(Some(8443))
            .map_err(|()| wrong("it has no host"))?;
    }
    url.set_fragment(None);
    Ok(url.as_str().trim_end_matches('/').into())
}

/// Text as one segment of a path, or as one value of a query.
pub fn escape(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'_')
        .remove(b'.')
        .remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}

#[cfg(test)]
mod tests {
    use super::{base_url, is_loopback};

    #[test]
    fn only_this_machine_is_loopback() {
        let own = [
            "localhost",
            "https://127.0.0.2:8443/",
            "http://me:secret@[::1]:3128",
        ];
        assert!(own.into_iter().all(is_loopback));
        assert!(
            !["127.example.org", "https://localhost.example.org", ""]
                .into_iter()
                .any(is_loopback)
        );
    }

    #[test]
    fn a_url_may_be_a_bare_host_but_never_plain_http() {
        assert_eq!(base_url(" head ").unwrap(), "https://head:8443");
        assert_eq!(
            base_url("https://head:9/#token=x").unwrap(),
            "https://head:9"
        );
        assert!(
            base_url("http://head:8443")
                .unwrap_err()
                .to_string()
                .contains("https://")
        );
        assert!(base_url("").is_err());
    }
}
