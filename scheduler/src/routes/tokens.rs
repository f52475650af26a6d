//! Issuing, rotating and revoking tokens.

use axum::{Json, http::StatusCode};
use paceline_protocol::{
    CreateWorkerToken, IssuedToken, Page, Role, Token, TokenId, TokenInfo, UserName,
};
use utoipa_axum::routes;

use super::{
    Routes,
    auth::{Admin, User},
    extract::{Body, Path, Query},
    paging::Paging,
};
use crate::{
    checks::check_name,
    refusal::{Refusal, Result},
    store::users::{self, TokenRow},
    term::{ADMIN, Core, Term},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(rotate_token))
        .routes(routes!(create_worker_token, list_tokens))
        .routes(routes!(revoke_token))
}

/// Give a user a new token, and revoke the old: your own or, as the admin, anyone's
#[utoipa::path(post, path = "/api/users/{name}/rotate_token", responses((status = 200, body = IssuedToken)))]
async fn rotate_token(
    User { term, caller, .. }: User,
    Path(name): Path<UserName>,
) -> Result<Json<IssuedToken>> {
    if !caller.may_reach(&name) {
        return Err(Refusal::not_found("user", name));
    }
    let rotate = term.blocking(move |term| {
        let issued = term.commit_blocking(|core, _| {
            super::users::find(core, &name)?;
            revoke_of(term, core, &name);
            Ok(if name == *ADMIN {
                issue_built_in(term, core, Role::Admin)
            } else {
                issue(term, core, name.as_str(), Role::User)
            })
        })?;
        publish(term).map(|()| issued)
    });
    rotate.await.map(Json)
}

/// Issue a token for workers
#[utoipa::path(post, path = "/api/tokens", request_body = CreateWorkerToken, responses((status = 201, body = IssuedToken)))]
async fn create_worker_token(
    Admin(term): Admin,
    Body(body): Body<CreateWorkerToken>,
) -> Result<(StatusCode, Json<IssuedToken>)> {
    check_name("name", &body.name)?;
    let issued = term
        .commit(|core, _| Ok(issue(&term, core, &body.name, Role::Worker)))
        .await?;
    Ok((StatusCode::CREATED, Json(issued)))
}

/// List the valid tokens, without their secrets, oldest first
#[utoipa::path(get, path = "/api/tokens", params(Paging), responses((status = 200, body = Page<TokenInfo>)))]
async fn list_tokens(
    Admin(term): Admin,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<TokenInfo>>> {
    let (after, rows) = (paging.cursor::<TokenId>()?, term.tokens.read().rows());
    let tokens = rows
        .into_iter()
        .map(|row| row.info)
        .filter(|token| Some(&token.token_id) > after.as_ref());
    Ok(Json(
        paging.page(tokens.take(paging.fetch()?).collect(), |token| {
            token.token_id.clone()
        }),
    ))
}

/// Revoke a token
///
/// One of the two in the data folder is replaced there by a new one.
#[utoipa::path(delete, path = "/api/tokens/{token_id}", responses((status = 204)))]
async fn revoke_token(Admin(term): Admin, Path(token_id): Path<TokenId>) -> Result<StatusCode> {
    let revoke = term.blocking(move |term| {
        term.commit_blocking(|core, _| {
            let row = term
                .tokens
                .read()
                .rows()
                .into_iter()
                .find(|row| row.info.token_id == token_id);
            let row = row.ok_or_else(|| Refusal::not_found("token", &token_id))?;
            revoke(term, core, &token_id);
            if row.built_in {
                issue_built_in(term, core, row.info.role);
            }
            Ok(())
        })?;
        publish(term)
    });
    revoke.await.map(|()| StatusCode::NO_CONTENT)
}

pub fn issue(term: &Term, core: &mut Core, name: &str, role: Role) -> IssuedToken {
    add(term, core, term.installation.secrets.issue(name, role))
}

pub fn revoke_of(term: &Term, core: &mut Core, user: &UserName) {
    let rows = term.tokens.read().rows();
    let own = rows
        .iter()
        .filter(|row| row.info.role != Role::Worker && row.info.name == user.as_str());
    own.for_each(|row| revoke(term, core, &row.info.token_id));
}

fn issue_built_in(term: &Term, core: &mut Core, role: Role) -> IssuedToken {
    add(term, core, term.installation.secrets.issue_built_in(role))
}

fn add(term: &Term, core: &mut Core, (row, token): (TokenRow, Token)) -> IssuedToken {
    core.write([users::insert_token(&row)]);
    let TokenInfo { name, token_id, .. } = row.info.clone();
    term.tokens.write().add(row);
    IssuedToken {
        name,
        token: token.expose().into(),
        token_id,
    }
}

fn revoke(term: &Term, core: &mut Core, id: &TokenId) {
    core.write([users::delete_token(id)]);
    term.tokens.write().remove(id);
}

fn publish(term: &Term) -> Result<()> {
    let rows = term.tokens.read().rows();
    term.installation
        .publish_tokens(&rows)
        .map(drop)
        .map_err(|error| Refusal::internal(format!("{error:#}")))
}
