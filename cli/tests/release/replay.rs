//! Sends recorded requests to today's scheduler, and checks its replies against the recorded ones.

use std::time::{Duration, Instant};

use paceline_harness::Fleet;
use reqwest::header::CONTENT_TYPE;
use serde_json::Value;

use crate::{
    recording::{Body, Exchange},
    replies::{Comparison, Placeholders, Times},
};

/// How long a read may take to give the recorded reply. A job ends a moment after its last submit.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Reply {
    pub status: u16,
    pub content_type: Option<String>,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }
}

/// It uses a plain HTTPS client, so that no change to today's own client can hide a break.
pub struct Replay {
    http: reqwest::Client,
    url: String,
    pub placeholders: Placeholders,
    /// A chunk that came with a submit's reply, where the recorded worker had to ask for it.
    early_chunk: Option<Value>,
}

impl Replay {
    pub fn new(fleet: &Fleet) -> Self {
        let ca_cert = fleet.scheduler.data_dir.join("certs/ca.pem");
        let tls = paceline_certs::client_config(paceline_certs::Trust::File(&ca_cert)).unwrap();
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .no_proxy();
        Self {
            http: http.build().unwrap(),
            url: fleet.scheduler.url.clone(),
            placeholders: Placeholders::default(),
            early_chunk: None,
        }
    }

    /// Sends each request in turn, and panics at the first reply that is not like the recorded one.
    pub async fn check_all(&mut self, exchanges: &[Exchange], times: Times) {
        for exchange in exchanges {
            self.check(exchange, times).await;
        }
    }

    /// Sends the recorded request as it is, but with this replay's ids.
    pub async fn send(&self, exchange: &Exchange) -> Reply {
        let body = match &exchange.request {
            Body::Json(value) => self.placeholders.fill(&value.to_string()).into_bytes(),
            Body::Text(text) => text.clone().into_bytes(),
            Body::Bytes(bytes) => bytes.clone(),
        };
        let url = format!("{}{}", self.url, self.placeholders.fill(&path(exchange)));
        let mut request = self
            .http
            .request(exchange.method.parse().unwrap(), url)
            .bearer_auth(self.placeholders.fill(&exchange.token))
            .body(body);
        if let Some(content_type) = &exchange.request_type {
            request = request.header(CONTENT_TYPE, content_type);
        }
        let response = request.send().await.unwrap();
        let content_type = response.headers().get(CONTENT_TYPE);
        Reply {
            status: response.status().as_u16(),
            content_type: content_type.map(|value| value.to_str().unwrap().into()),
            body: response.bytes().await.unwrap().into(),
        }
    }

    async fn check(&mut self, exchange: &Exchange, times: Times) {
        let may_repeat = exchange.method == "GET" && !is_assign(exchange);
        let began = Instant::now();
        loop {
            let reply = self.reply_to(exchange).await;
            let comparison = self.compare(exchange, &reply, times);
            if comparison.breaks.is_empty() {
                self.placeholders = comparison.placeholders;
                return;
            }
            assert!(
                may_repeat && began.elapsed() < SETTLE_TIMEOUT,
                "{}: {} {}\n{}",
                exchange.place,
                exchange.method,
                exchange.path,
                comparison.breaks.join("\n")
            );
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    fn compare(&self, exchange: &Exchange, reply: &Reply, times: Times) -> Comparison {
        let mut comparison = Comparison::new(times, self.placeholders.clone());
        if reply.status == exchange.status && reply.content_type == exchange.reply_type {
            comparison.body(&exchange.reply, &reply.body);
        } else {
            comparison.breaks.push(format!(
                "it gave {} as {:?}, and gives {} as {:?}: {}",
                exchange.status,
                exchange.reply_type,
                reply.status,
                reply.content_type,
                reply.json()
            ));
        }
        comparison
    }

    /// Whether a worker's next chunk comes with its submit's reply, or from its next poll, is a
    /// matter of timing. This makes it come in the way that it did in the recording.
    async fn reply_to(&mut self, exchange: &Exchange) -> Reply {
        if is_assign(exchange)
            && let Some(chunk) = self.early_chunk.take()
        {
            return Reply {
                status: 200,
                content_type: exchange.reply_type.clone(),
                body: chunk.to_string().into(),
            };
        }
        let mut reply = self.send(exchange).await;
        if exchange.path == "/api/submit_chunk"
            && let Body::Json(recorded) = &exchange.reply
            && let Some(next) = reply.json().get("next")
            && next.is_null() != recorded["next"].is_null()
        {
            let mut submitted = reply.json();
            if next.is_null() {
                submitted["next"] = self.poll_after(exchange).await;
            } else {
                self.early_chunk = Some(submitted["next"].take());
            }
            reply.body = submitted.to_string().into();
        }
        reply
    }

    /// Asks for a chunk, as the worker that sent this submit.
    async fn poll_after(&self, submit: &Exchange) -> Value {
        let Body::Json(request) = &submit.request else {
            panic!("{}: a submit is JSON", submit.place);
        };
        let worker_id = request["worker_id"].as_str().unwrap();
        let poll = Exchange {
            method: "GET".into(),
            path: format!("/api/assign_chunk?worker_id={worker_id}&wait=30"),
            request: Body::Text(String::new()),
            ..submit.clone()
        };
        self.send(&poll).await.json()
    }
}

fn is_assign(exchange: &Exchange) -> bool {
    exchange.path.starts_with("/api/assign_chunk")
}

/// The recorded path, but a long poll that would only wait out its time does not wait.
fn path(exchange: &Exchange) -> String {
    let is_idle = exchange.path.starts_with("/api/heartbeat") || exchange.status == 204;
    match exchange.path.split_once("wait=") {
        Some((start, _)) if is_idle => format!("{start}wait=0"),
        _ => exchange.path.clone(),
    }
}
