//! Errors, as RFC 9457 problem details.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::invalid::Invalid;

/// The body of every error reply.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{detail}")]
pub struct Problem {
    pub title: String,
    pub status: u16,
    /// Stable, for programs to match on.
    pub code: Code,
    /// The cause, for people.
    pub detail: String,
    /// The field of the request that is at fault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// How long the reply's `Retry-After` asked a client to wait. It is not in the body.
    #[serde(skip)]
    pub retry_after: Option<Duration>,
}

/// The kinds of problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    MalformedBody,
    InvalidInput,
    UnsupportedProtocol,
    Unauthorized,
    Forbidden,
    NotFound,
    /// The scheduler does not know this worker, which should register again.
    UnknownWorker,
    MethodNotAllowed,
    RequestTimeout,
    Conflict,
    TooLarge,
    TooManyRequests,
    Unavailable,
    /// The scheduler's disk is full, or the user has reached their `max_stored_bytes`.
    StorageFull,
    /// Stored data is missing, or is not what was stored.
    Damaged,
    /// Also stands for a code that is newer than this program.
    #[serde(other)]
    Internal,
}

impl Problem {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        let (status, title) = match code {
            Code::MalformedBody | Code::UnsupportedProtocol => (400, "Bad Request"),
            Code::Unauthorized => (401, "Unauthorized"),
            Code::Forbidden => (403, "Forbidden"),
            Code::NotFound | Code::UnknownWorker => (404, "Not Found"),
            Code::MethodNotAllowed => (405, "Method Not Allowed"),
            Code::RequestTimeout => (408, "Request Timeout"),
            Code::Conflict => (409, "Conflict"),
            Code::TooLarge => (413, "Content Too Large"),
            Code::InvalidInput => (422, "Unprocessable Content"),
            Code::TooManyRequests => (429, "Too Many Requests"),
            Code::Internal | Code::Damaged => (500, "Internal Server Error"),
            Code::Unavailable => (503, "Service Unavailable"),
            Code::StorageFull => (507, "Insufficient Storage"),
        };
        Self {
            title: title.into(),
            status,
            code,
            detail: detail.into(),
            field: None,
            retry_after: None,
        }
    }
}

impl From<Invalid> for Problem {
    fn from(invalid: Invalid) -> Self {
        let detail = invalid.to_string();
        let code = if invalid.is_forbidden {
            Code::Forbidden
        } else {
            Code::InvalidInput
        };
        Self {
            field: invalid.field,
            ..Self::new(code, detail)
        }
    }
}
