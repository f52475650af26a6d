//! The scheduler's one error: what a request is answered with when it cannot be done.

use std::fmt;

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use paceline_protocol::{Code, Invalid, Problem};

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

pub const DISK_IS_FULL: &str =
    "the scheduler's disk is full; delete jobs that are no longer needed, or free some space";

/// It is sent as an `application/problem+json` reply.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Refusal(Problem);

impl Refusal {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self(Problem::new(code, detail))
    }

    pub fn code(&self) -> Code {
        self.0.code
    }

    pub fn into_problem(self) -> Problem {
        self.0
    }

    /// Names the field that is at fault.
    pub fn about(mut self, field: &str) -> Self {
        self.0.field = Some(field.into());
        self
    }

    /// This is also the answer for what belongs to another user.
    pub fn not_found(kind: &str, name: impl fmt::Display) -> Self {
        Self::new(Code::NotFound, format!("there is no {kind} {name}"))
    }

    pub fn deleted_user(name: impl fmt::Display) -> Self {
        Self::new(Code::Unauthorized, format!("user {name} has been deleted"))
    }

    /// Refuses a chosen id that another user has, or that was used with another body.
    pub fn taken(kind: &str, id: impl fmt::Display) -> Self {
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

    /// Logs the cause too, because the fault is the scheduler's own.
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
        std::io::Error::from(error).into()
    }
}

impl From<std::io::Error> for Refusal {
    /// Damage is logged. Its code tells a client not to try again.
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind::{InvalidData, QuotaExceeded, StorageFull};
        match error.kind() {
            InvalidData => {
                tracing::error!("{error}");
                Self::new(Code::Damaged, error.to_string())
            }
            StorageFull | QuotaExceeded => Self::new(Code::StorageFull, DISK_IS_FULL),
            _ => Self::unavailable(error.to_string()),
        }
    }
}

impl From<paceline_workload::Error> for Refusal {
    fn from(error: paceline_workload::Error) -> Self {
        match error {
            paceline_workload::Error::Failed(cause)
            | paceline_workload::Error::FailedCheck { cause, .. } => Self::conflict(cause),
            paceline_workload::Error::Io(error) => error.into(),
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
        let Self(problem) = self;
        let status =
            StatusCode::from_u16(problem.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, axum::Json(&problem)).into_response();
        let headers = response.headers_mut();
        let content_type = HeaderValue::from_static("application/problem+json");
        headers.insert(header::CONTENT_TYPE, content_type);
        if matches!(problem.code, Code::Unavailable | Code::TooManyRequests) {
            headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        if problem.code == Code::Unauthorized {
            headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
