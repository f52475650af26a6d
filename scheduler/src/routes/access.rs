//! Ends a request that is still open when its token stops being valid.

use std::sync::Arc;

use axum::{
    extract::{MatchedPath, Request},
    http::request::Parts,
    middleware::Next,
    response::{IntoResponse, Response},
};
use futures_util::FutureExt;
use paceline_engine::JobKey;
use paceline_protocol::Code;
use tokio::sync::SetOnce;

use crate::{refusal::Refusal, state::Term, tokens::ValidToken};

/// A request to one of these may revoke its own token, and must still get its reply.
const ROUTES_THAT_REVOKE: [&str; 2] = ["/api/users/{name}/rotate_token", "/api/tokens/{token_id}"];

/// How long a request may go on. Every request has one among its extensions.
#[derive(Clone, Default)]
pub struct Access(Arc<SetOnce<Until>>);

/// What ends a token.
pub enum Until {
    /// A stored token ends when it is revoked, by hand or by its expiry.
    Revoked(Arc<ValidToken>),
    /// A job's token ends with its job.
    JobEnds(Arc<Term>, JobKey),
}

impl Access {
    pub fn of(request: &Parts) -> Self {
        request.extensions.get().cloned().unwrap_or_default()
    }

    /// Notes what ends the token that the request was accepted with.
    pub fn grant(&self, until: Until) {
        let _ = self.0.set(until);
    }

    /// Waits until the request's token has ended, and gives the answer to it. For a request that
    /// needs no token, it waits for ever.
    pub async fn ended(&self) -> Refusal {
        let detail = match self.0.wait().await {
            Until::Revoked(token) => {
                token.revoked.cancelled().await;
                if token.row.info.has_expired() {
                    "this token has expired"
                } else {
                    "this token has been revoked"
                }
            }
            Until::JobEnds(term, job) => {
                let mut watch = term.watch(*job);
                watch.until_ended().await;
                if !watch.has_ended() {
                    return term.refusal();
                }
                "this token's job has ended"
            }
        };
        Refusal::new(Code::Unauthorized, detail)
    }
}

/// Covers a request until its reply begins. A streamed reply watches its own [`Access`] after that.
pub async fn guard(mut request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>();
    if route.is_some_and(|route| ROUTES_THAT_REVOKE.contains(&route.as_str())) {
        return next.run(request).await;
    }
    let access = Access::default();
    request.extensions_mut().insert(access.clone());
    reply_unless_ended(&access, next.run(request)).await
}

async fn reply_unless_ended(access: &Access, reply: impl Future<Output = Response>) -> Response {
    let response = tokio::select! {
        // The token comes first, so that a poll which is woken after its end is given nothing.
        biased;
        refusal = access.ended() => return refusal.into_response(),
        response = reply => response,
    };
    // A token may end on another thread while its handler runs, and take its workers or its user
    // with it. The handler then misses those, but the token's end is the cause to give.
    if response.status().is_client_error()
        && let Some(refusal) = access.ended().now_or_never()
    {
        return refusal.into_response();
    }
    response
}

#[cfg(test)]
mod tests {
    use axum::http::StatusCode;
    use paceline_protocol::{Role, Time, Token, TokenId, TokenInfo};

    use super::*;
    use crate::{
        store::users::TokenRow,
        tokens::{Tokens, sha256},
    };

    /// The status of a request whose handler gives `handlers_status`, and never yields.
    async fn status_of(handlers_status: StatusCode, is_revoked_meanwhile: bool) -> StatusCode {
        let digits = "a".repeat(64);
        let secret: Token = format!("paceline_{digits}_{digits}").parse().unwrap();
        let token_id = TokenId::random();
        let info = TokenInfo {
            token_id: token_id.clone(),
            name: "laptop".into(),
            role: Role::Worker,
            users: None,
            created_at: Time::now(),
            expires_at: None,
        };
        let tokens = Tokens::new(vec![TokenRow {
            info,
            sha256: sha256(&secret),
            built_in: false,
        }]);
        let access = Access::default();
        let handler = async {
            access.grant(Until::Revoked(tokens.find(&secret).unwrap()));
            if is_revoked_meanwhile {
                tokens.remove(&token_id);
            }
            handlers_status.into_response()
        };
        reply_unless_ended(&access, handler).await.status()
    }

    #[tokio::test]
    async fn a_token_that_ends_during_its_handler_explains_a_refusal_and_hides_no_success() {
        let missing = StatusCode::NOT_FOUND;
        assert_eq!(status_of(missing, true).await, StatusCode::UNAUTHORIZED);
        assert_eq!(status_of(missing, false).await, missing);
        assert_eq!(status_of(StatusCode::OK, true).await, StatusCode::OK);
    }
}
