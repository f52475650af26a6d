//! Who is asking. A handler can reach the scheduler's state only through one of these.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    http::{header, request::Parts},
};
use paceline_protocol::{Code, Role, Token};

use super::App;
use crate::{
    jobs::Caller,
    refusal::{Refusal, Result},
    store::xcom::DEFAULT_NAMESPACE,
    term::Term,
};

/// A user, or the admin.
pub struct User {
    pub term: Arc<Term>,
    pub caller: Caller,
    pub token: Token,
}

pub struct Admin(pub Arc<Term>);

/// A worker, or the admin.
pub struct Worker(pub Arc<Term>);

/// A user, the admin, or the code of a job that has not ended.
pub struct XcomUser {
    pub term: Arc<Term>,
    pub caller: Caller,
    /// For a request that names none.
    pub namespace: String,
}

enum Holder {
    User(Caller),
    Worker,
    Job { owner: Caller, namespace: String },
}

impl User {
    /// Does work that may block, on this user's behalf.
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Term, &Caller) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let caller = self.caller.clone();
        self.term.blocking(move |term| work(term, &caller)).await
    }
}

fn identify(parts: &Parts, app: &App) -> Result<(Arc<Term>, Holder, Token)> {
    let refuse = |cause: &str| Refusal::new(Code::Unauthorized, cause);
    let header = parts
        .headers
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok());
    let bearer = header
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let (_, token) =
        bearer.ok_or_else(|| refuse("send a token, as `Authorization: Bearer TOKEN`"))?;
    let token = token
        .parse::<Token>()
        .map_err(|fault| refuse(&fault.to_string()))?;
    let term = app.leadership.term()?;
    let holder = if let Some(job) = term.installation.secrets.job_of(&token) {
        let job = term.read(|core, _| core.live.get(&job).map(|live| live.job.clone()));
        let row = &job.ok_or_else(|| refuse("this token's job has ended"))?.row;
        let namespace = row
            .pipeline_id
            .as_ref()
            .map_or(DEFAULT_NAMESPACE, |id| id.as_str())
            .into();
        Holder::Job {
            owner: Caller(row.owner.clone()),
            namespace,
        }
    } else {
        let tokens = term.tokens.read();
        let entry = tokens
            .find(&token)
            .ok_or_else(|| refuse("this token is not valid here, or has been revoked"))?;
        let limit = term.installation.settings.max_requests_per_second;
        match entry.row.info.role {
            Role::Worker => Holder::Worker,
            _ if !entry.admits(limit) => {
                return Err(Refusal::new(
                    Code::TooManyRequests,
                    format!("a user may make {limit} requests a second"),
                ));
            }
            _ => Holder::User(Caller(
                entry.row.info.name.parse().map_err(Refusal::internal)?,
            )),
        }
    };
    Ok((term, holder, token))
}

fn wrong_role(needed: &str, holder: &Holder) -> Refusal {
    let held = match holder {
        Holder::User(_) => "a user's token",
        Holder::Worker => "a worker token",
        Holder::Job { .. } => "a job's token, which reaches only XCom",
    };
    Refusal::new(
        Code::Forbidden,
        format!("this route needs {needed}, and this is {held}"),
    )
}

impl FromRequestParts<App> for User {
    type Rejection = Refusal;
    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        match identify(parts, app)? {
            (term, Holder::User(caller), token) => Ok(Self {
                term,
                caller,
                token,
            }),
            (_, other, _) => Err(wrong_role("a user's token or the admin's", &other)),
        }
    }
}

impl FromRequestParts<App> for Admin {
    type Rejection = Refusal;
    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        match identify(parts, app)? {
            (term, Holder::User(caller), _) if caller.is_admin() => Ok(Self(term)),
            (_, other, _) => Err(wrong_role("the admin token", &other)),
        }
    }
}

impl FromRequestParts<App> for Worker {
    type Rejection = Refusal;
    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        match identify(parts, app)? {
            (term, Holder::Worker, _) => Ok(Self(term)),
            (term, Holder::User(caller), _) if caller.is_admin() => Ok(Self(term)),
            (_, other, _) => Err(wrong_role("a worker token", &other)),
        }
    }
}

impl FromRequestParts<App> for XcomUser {
    type Rejection = Refusal;
    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        match identify(parts, app)? {
            (term, Holder::User(caller), _) => Ok(Self {
                term,
                caller,
                namespace: DEFAULT_NAMESPACE.into(),
            }),
            (term, Holder::Job { owner, namespace }, _) => Ok(Self {
                term,
                caller: owner,
                namespace,
            }),
            (_, other, _) => Err(wrong_role("a user's token or a job's", &other)),
        }
    }
}
