//! Why a request failed.

use std::time::Duration;

use paceline_protocol::{Code, Problem};
use reqwest::StatusCode;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request could not be made, as with a malformed URL or an unreadable CA file.
    #[error("{0}")]
    SetUp(String),
    /// The scheduler answered, and said no.
    #[error(transparent)]
    Refused(Problem),
    /// No whole answer came.
    #[error("cannot reach {url}: {cause}")]
    Unreachable {
        url: String,
        cause: String,
        /// Whether the request may have been delivered before the connection broke.
        was_connected: bool,
    },
    /// Something between the client and the scheduler answered in the scheduler's place.
    #[error("a proxy refused the request: {url} answered {status}, and not as a scheduler does{}", advice_for(*.status))]
    Proxy {
        url: String,
        status: StatusCode,
        retry_after: Option<Duration>,
    },
    /// The server's certificate did not verify, so neither the request nor the token was sent.
    #[error(
        "{url} is not the scheduler that this token or CA file belongs to ({cause}); check the URL and \
         the token"
    )]
    Untrusted { url: String, cause: String },
    /// The scheduler's reply cannot be used.
    #[error("{0}")]
    Unexpected(String),
}

impl Error {
    /// The code that the scheduler refused with.
    pub fn code(&self) -> Option<Code> {
        if let Self::Refused(problem) = self {
            Some(problem.code)
        } else {
            None
        }
    }

    /// Whether the same request may succeed later.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unreachable { .. } | Self::Proxy { .. })
            || matches!(
                self.code(),
                Some(Code::Unavailable | Code::TooManyRequests | Code::RequestTimeout)
            )
    }

    /// Whether this is a 429 that a short wait should cure. A user's cap, which the problem names as
    /// its field, lasts until one of their jobs ends.
    pub fn is_busy(&self) -> bool {
        match self {
            Self::Refused(problem) => {
                problem.code == Code::TooManyRequests && problem.field.is_none()
            }
            Self::Proxy { status, .. } => *status == StatusCode::TOO_MANY_REQUESTS,
            _ => false,
        }
    }

    /// Whether a proxy has said that the request's body is too large.
    pub fn is_too_large_for_proxy(&self) -> bool {
        matches!(self, Self::Proxy { status, .. } if *status == StatusCode::PAYLOAD_TOO_LARGE)
    }

    /// How long a 429 has asked the client to wait.
    pub fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Refused(problem) => problem.retry_after,
            Self::Proxy { retry_after, .. } => *retry_after,
            _ => None,
        }
    }

    /// Whether a job's list of parts or files has changed, or names an upload that is gone. Both can be so after
    /// a restore, when items run again in other chunks.
    pub fn may_follow_restore(&self) -> bool {
        matches!(self.code(), Some(Code::Conflict | Code::NotFound))
    }

    /// Whether a scheduler may have done what was asked, or soon will be able to.
    pub fn may_have_acted(&self) -> bool {
        match self {
            Self::Unreachable { was_connected, .. } => *was_connected,
            Self::Proxy { status, .. } => status.is_server_error(),
            _ => self.code() == Some(Code::Unavailable),
        }
    }

    /// The error for a request that was sent, and whose answer stopped or never came.
    pub fn unanswered(cause: impl ToString) -> Self {
        Self::Unreachable {
            url: "the scheduler".into(),
            cause: cause.to_string(),
            was_connected: true,
        }
    }

    /// Classifies an error of the connection to `url`.
    pub fn transport(url: &str, error: &reqwest::Error) -> Self {
        let mut root: &dyn std::error::Error = error;
        while let Some(source) = root.source() {
            root = source;
        }
        let url = url.to_owned();
        let cause = root.to_string();
        // `io::Error::source` skips the rustls error that it wraps, so only the text can identify it.
        let is_about_certificate = cause.starts_with("invalid peer certificate");
        let is_about_date = cause.contains("expired") || cause.contains("not valid yet");
        if is_about_certificate && is_about_date {
            // A machine's date is often wrong for a while after it starts, so this must not end a worker.
            Self::Unreachable {
                url,
                cause: format!("{cause}; check the date on both machines"),
                was_connected: false,
            }
        } else if is_about_certificate {
            Self::Untrusted { url, cause }
        } else {
            Self::Unreachable {
                url,
                cause,
                was_connected: !error.is_connect(),
            }
        }
    }
}

fn advice_for(status: StatusCode) -> &'static str {
    match status {
        StatusCode::PAYLOAD_TOO_LARGE => "; raise the proxy's limit on a request's body",
        _ => "",
    }
}
