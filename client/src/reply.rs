//! Tells the scheduler's replies from a proxy's, and its successes from its refusals.

use std::time::Duration;

use paceline_protocol::Problem;
use reqwest::{Response, StatusCode};

use crate::error::{Error, Result};

/// A longer `Retry-After` counts as this long.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60);

/// Gives the reply if it is a success and comes from a scheduler.
pub async fn check(url: &str, response: Response) -> Result<Response> {
    let status = response.status();
    let retry_after = retry_after(&response);
    let from_proxy = || Error::Proxy {
        url: url.into(),
        status,
        retry_after,
    };
    if !may_be_from_scheduler(&response) {
        return Err(from_proxy());
    }
    if status.is_success() {
        return Ok(response);
    }
    let body = response.bytes().await;
    let body = body.map_err(|error| Error::transport(url, &error))?;
    match serde_json::from_slice(&body) {
        Ok(problem) => Err(Error::Refused(Problem {
            retry_after,
            ..problem
        })),
        Err(_) => Err(from_proxy()),
    }
}

/// A header's value. It is empty if the header is missing.
pub fn header<'a>(response: &'a Response, name: &str) -> &'a str {
    let value = response.headers().get(name);
    value.and_then(|value| value.to_str().ok()).unwrap_or("")
}

/// Some proxies give their own replies a request id too, so the type must also fit. A page of
/// text or HTML does not, unless it is a job's output, which comes as an attachment.
fn may_be_from_scheduler(response: &Response) -> bool {
    let content_type = header(response, "content-type");
    let has_fitting_type = match response.status() {
        StatusCode::NO_CONTENT => true,
        status if status.is_success() => {
            content_type.starts_with("application/")
                || content_type.starts_with("text/event-stream")
                // This is how metrics come.
                || content_type.starts_with("text/plain; version=")
                || response.headers().contains_key("content-disposition")
        }
        _ => content_type.starts_with("application/problem+json"),
    };
    has_fitting_type && response.headers().contains_key("x-request-id")
}

/// Only a 429 is obeyed. After a 503 the next leader may be ready much sooner than the reply says.
fn retry_after(response: &Response) -> Option<Duration> {
    if response.status() != StatusCode::TOO_MANY_REQUESTS {
        return None;
    }
    let seconds = header(response, "retry-after").parse().ok()?;
    Some(Duration::from_secs(seconds).min(LONGEST_RETRY_AFTER))
}
