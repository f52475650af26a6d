//! Why a request failed.

use paceline_protocol::{Code, Problem};
use reqwest::Response;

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
    /// The server's certificate did not verify, so neither the request nor the token was sent.
    #[error(
        "{url} is not the scheduler that this token or CA file belongs to ({cause}); check the URL, the \
         token and this machine's clock"
    )]
    Untrusted { url: String, cause: String },
    /// The reply was not one that a scheduler gives.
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
        matches!(self, Self::Unreachable { .. })
            || matches!(
                self.code(),
                Some(Code::Unavailable | Code::TooManyRequests | Code::RequestTimeout)
            )
    }

    /// Whether a scheduler may have done what was asked, or soon will be able to.
    pub fn may_have_acted(&self) -> bool {
        match self {
            Self::Unreachable { was_connected, .. } => *was_connected,
            _ => self.code() == Some(Code::Unavailable),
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
        if cause.starts_with("invalid peer certificate") {
            Self::Untrusted { url, cause }
        } else {
            Self::Unreachable {
                url,
                cause,
                was_connected: !error.is_connect(),
            }
        }
    }

    /// Reads the error from a reply whose status is not a success.
    pub(crate) async fn refusal(url: &str, response: Response) -> Self {
        let status = response.status();
        let body = match response.bytes().await {
            Ok(body) => body,
            Err(error) => return Self::transport(url, &error),
        };
        if let Ok(problem) = serde_json::from_slice(&body) {
            Self::Refused(problem)
        } else if status.is_server_error() {
            // This is how a load balancer answers when it has no scheduler behind it.
            Self::Unreachable {
                url: url.into(),
                cause: status.to_string(),
                was_connected: true,
            }
        } else {
            Self::Unexpected(format!(
                "{url} answered {status}, and not as a scheduler does"
            ))
        }
    }
}
