//! Why a request failed.

use paceline_protocol::{Code, Problem};
use reqwest::Response;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    SetUp(String),
    /// The scheduler answered, and said no.
    #[error(transparent)]
    Refused(Problem),
    #[error("cannot reach {url}: {cause}")]
    Unreachable {
        url: String,
        cause: String,
        was_connected: bool,
    },
    /// Nothing was sent to it, the token included.
    #[error(
        "{url} is not the scheduler that this token or CA file belongs to ({cause}); check the URL, the \
         token and this machine's clock"
    )]
    Impostor { url: String, cause: String },
    #[error("{0}")]
    Unexpected(String),
}

impl Error {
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
        matches!(
            self,
            Self::Unreachable {
                was_connected: true,
                ..
            }
        ) || self.code() == Some(Code::Unavailable)
    }

    pub fn transport(url: &str, error: &reqwest::Error) -> Self {
        let mut root: &dyn std::error::Error = error;
        while let Some(source) = root.source() {
            root = source;
        }
        let (url, cause) = (url.to_owned(), root.to_string());
        // rustls's own error is wrapped twice in `io::Error`, whose `source` passes over it.
        if cause.starts_with("invalid peer certificate") {
            Self::Impostor { url, cause }
        } else {
            Self::Unreachable {
                url,
                cause,
                was_connected: !error.is_connect(),
            }
        }
    }

    pub(crate) async fn refusal(url: &str, response: Response) -> Self {
        let status = response.status();
        match response
            .bytes()
            .await
            .map(|body| serde_json::from_slice(&body))
        {
            Ok(Ok(problem)) => Self::Refused(problem),
            Err(error) => Self::transport(url, &error),
            // A load balancer with no scheduler behind it.
            Ok(Err(_)) if status.is_server_error() => Self::Unreachable {
                url: url.into(),
                cause: status.to_string(),
                was_connected: true,
            },
            Ok(Err(_)) => Self::Unexpected(format!(
                "{url} answered {status}, and not as a scheduler does"
            )),
        }
    }
}
