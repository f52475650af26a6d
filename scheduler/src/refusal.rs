//! The scheduler's one error: what a request is answered with when it cannot be done.

use std::fmt;

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use paceline_protocol::{Code, Invalid, Problem};

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Refusal(pub Problem);

impl Refusal {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self(Problem::new(code, detail))
    }

    /// Also the answer for what is another user's.
    pub fn not_found(kind: &str, name: impl fmt::Display) -> Self {
        Self::new(Code::NotFound, format!("there is no {kind} {name}"))
    }

    pub fn deleted_user(name: impl std::fmt::Display) -> Self {
        Self::new(Code::Unauthorized, format!("user {name} has been deleted"))
    }

    /// A chosen id that another user has, or that was used with another body.
    pub fn taken(kind: &str, id: impl std::fmt::Display) -> Self {
        Self::conflict(format!(
            "{kind} {id} exists already, with another body or another owner; choose another id"
        ))
    }

    pub fn conflict(detail: impl Into<String>) -> Self {
        Self::new(Code::Conflict, detail)
    }

    pub fn unavailable(detail: impl Into<String>) -> Self {
        Self::new(Code::Unavailable, detail)
    }

    pub fn internal(cause: impl fmt::Display) -> Self {
        tracing::error!("{cause}");
        Self::new(Code::Internal, cause.to_string())
    }
}

impl From<Invalid> for Refusal {
    fn from(invalid: Invalid) -> Self {
        Self(invalid.into())
    }
}

impl From<crate::store::Error> for Refusal {
    fn from(error: crate::store::Error) -> Self {
        Self::unavailable(error.to_string())
    }
}

impl From<paceline_workload::Error> for Refusal {
    fn from(error: paceline_workload::Error) -> Self {
        match error {
            paceline_workload::Error::Failed(cause) => Self::conflict(cause),
            paceline_workload::Error::Io(error) => Self::unavailable(error.to_string()),
        }
    }
}

impl From<Refusal> for std::io::Error {
    fn from(refusal: Refusal) -> Self {
        Self::other(refusal)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status =
            StatusCode::from_u16(self.0.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, axum::Json(&self.0)).into_response();
        let mut set = |name, value| {
            response
                .headers_mut()
                .insert(name, HeaderValue::from_static(value))
        };
        set(header::CONTENT_TYPE, "application/problem+json");
        match self.0.code {
            Code::Unavailable | Code::TooManyRequests => set(header::RETRY_AFTER, "1"),
            Code::Unauthorized => set(header::WWW_AUTHENTICATE, "Bearer"),
            _ => None,
        };
        response
    }
}
