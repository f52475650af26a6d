//! Who is asking. A handler can reach the scheduler's state only through one of these extractors.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    http::{header, request::Parts},
};
use paceline_engine::JobKey;
use paceline_protocol::{Code, Role, Token, TokenInfo, WorkerId};

use super::{
    access::{Access, Until},
    app::App,
};
use crate::{
    caller::Caller,
    refusal::{Refusal, Result},
    state::Term,
    store::xcom::DEFAULT_NAMESPACE,
    tokens::ValidToken,
};

/// A user, or the admin.
pub struct User {
    pub term: Arc<Term>,
    pub caller: Caller,
    /// A long reply ends when this does.
    pub access: Access,
}

/// The admin.
pub struct Admin(pub Arc<Term>);

/// A worker, or the admin.
pub struct Worker {
    term: Arc<Term>,
    token: Arc<ValidToken>,
    /// A long reply ends when this does.
    pub access: Access,
}

/// Anyone with a stored token.
pub struct UserOrWorker {
    pub term: Arc<Term>,
    pub token: Arc<ValidToken>,
}

/// A user, the admin, or the code of a job that has not ended.
pub struct XcomUser {
    pub term: Arc<Term>,
    pub caller: Caller,
    /// The namespace for a request that names none.
    pub namespace: String,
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

impl Worker {
    pub fn token(&self) -> &TokenInfo {
        &self.token.row.info
    }

    /// For the request that registers a worker.
    pub fn term_to_join(&self) -> &Term {
        &self.term
    }

    /// For a request on behalf of this worker. Users can see workers' ids, so a token that is bound to users
    /// may speak only for the workers that registered with it.
    pub fn acting_for(self, id: &WorkerId) -> Result<Arc<Term>> {
        let token = self.token();
        if token.users.is_some() {
            self.term
                .read(|state, _| state.workers.check_token(id, &token.token_id))?;
        }
        Ok(self.term)
    }
}

/// A request with a valid token.
struct Authenticated {
    term: Arc<Term>,
    holder: Holder,
}

/// Whose token it is.
enum Holder {
    User(Caller, Arc<ValidToken>),
    Worker(Arc<ValidToken>),
    Job { owner: Caller, namespace: String },
}

fn authenticate(parts: &Parts, app: &App) -> Result<Authenticated> {
    let token = bearer_token(parts)?;
    let term = app.leadership.term()?;
    let access = Access::of(parts);
    let holder = match term.installation.secrets.job_of(&token) {
        Some(job) => {
            access.grant(Until::JobEnds(term.clone(), job));
            holder_of_job_token(&term, job)?
        }
        None => holder_of_stored_token(&term, &token, &access)?,
    };
    Ok(Authenticated { term, holder })
}

fn bearer_token(parts: &Parts) -> Result<Token> {
    if let Some(value) = parts.headers.get(header::AUTHORIZATION)
        && let Ok(value) = value.to_str()
        && let Some((scheme, token)) = value.split_once(' ')
        && scheme.eq_ignore_ascii_case("bearer")
    {
        return token.parse::<Token>().map_err(unauthorized);
    }
    Err(unauthorized(
        "send a token, as `Authorization: Bearer TOKEN`",
    ))
}

fn holder_of_job_token(term: &Term, job: JobKey) -> Result<Holder> {
    let Some(job) = term.read(|state, _| state.open_jobs.spec(job)) else {
        return Err(unauthorized("this token's job has ended"));
    };
    let namespace = match &job.row.pipeline_id {
        Some(pipeline) => pipeline.as_str(),
        None => DEFAULT_NAMESPACE,
    };
    Ok(Holder::Job {
        owner: Caller::new(job.row.owner.clone()),
        namespace: namespace.into(),
    })
}

/// Also counts a user's request against their limit. Workers have no limit.
fn holder_of_stored_token(term: &Term, token: &Token, access: &Access) -> Result<Holder> {
    let Some(valid) = term.tokens.find(token) else {
        return Err(unauthorized(
            "this token is not valid here, or has been revoked or has expired",
        ));
    };
    access.grant(Until::Revoked(valid.clone()));
    if valid.row.info.role == Role::Worker {
        return Ok(Holder::Worker(valid));
    }
    let limit = term.installation.settings.max_requests_per_second;
    if !valid.try_count_request(limit) {
        let detail = format!("a user may make {limit} requests a second");
        return Err(Refusal::new(Code::TooManyRequests, detail));
    }
    let name = valid.row.info.name.parse().map_err(Refusal::internal)?;
    Ok(Holder::User(Caller::new(name), valid))
}

fn unauthorized(cause: impl ToString) -> Refusal {
    Refusal::new(Code::Unauthorized, cause.to_string())
}

fn wrong_role(needed: &str, holder: &Holder) -> Refusal {
    let held = match holder {
        Holder::User(..) => "a user's token",
        Holder::Worker(_) => "a worker token",
        Holder::Job { .. } => "a job's token, which reaches only XCom",
    };
    let detail = format!("this route needs {needed}, and this is {held}");
    Refusal::new(Code::Forbidden, detail)
}

impl FromRequestParts<App> for User {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let request = authenticate(parts, app)?;
        match request.holder {
            Holder::User(caller, _) => Ok(Self {
                term: request.term,
                caller,
                access: Access::of(parts),
            }),
            other => Err(wrong_role("a user's token or the admin's", &other)),
        }
    }
}

impl FromRequestParts<App> for Admin {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let request = authenticate(parts, app)?;
        match request.holder {
            Holder::User(caller, _) if caller.is_admin() => Ok(Self(request.term)),
            other => Err(wrong_role("the admin token", &other)),
        }
    }
}

impl FromRequestParts<App> for Worker {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let request = authenticate(parts, app)?;
        let term = request.term;
        let access = Access::of(parts);
        match request.holder {
            Holder::Worker(token) => Ok(Self {
                term,
                token,
                access,
            }),
            Holder::User(caller, token) if caller.is_admin() => Ok(Self {
                term,
                token,
                access,
            }),
            other => Err(wrong_role("a worker token", &other)),
        }
    }
}

impl FromRequestParts<App> for UserOrWorker {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let Authenticated { term, holder } = authenticate(parts, app)?;
        match holder {
            Holder::User(_, token) | Holder::Worker(token) => Ok(Self { term, token }),
            other => Err(wrong_role("a user's token or a worker's", &other)),
        }
    }
}

impl FromRequestParts<App> for XcomUser {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let request = authenticate(parts, app)?;
        match request.holder {
            Holder::User(caller, _) => Ok(Self {
                term: request.term,
                caller,
                namespace: DEFAULT_NAMESPACE.into(),
            }),
            Holder::Job { owner, namespace } => Ok(Self {
                term: request.term,
                caller: owner,
                namespace,
            }),
            other => Err(wrong_role("a user's token or a job's", &other)),
        }
    }
}
