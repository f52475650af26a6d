//! Issuing, rotating and revoking tokens.

use axum::{Json, http::StatusCode};
use paceline_protocol::{CreateWorkerToken, IssuedToken, Page, TokenId, TokenInfo, UserName};
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::{Admin, User},
    body::Body,
    extract::{Path, Query},
    paging::Paging,
};
use crate::{
    accounts::tokens,
    refusal::{Refusal, Result},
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
    let issued = term.blocking(move |term| tokens::rotate(term, &name));
    issued.await.map(Json)
}

/// Issue a token for workers
#[utoipa::path(post, path = "/api/tokens", request_body = CreateWorkerToken, responses((status = 201, body = IssuedToken)))]
async fn create_worker_token(
    Admin(term): Admin,
    Body(body): Body<CreateWorkerToken>,
) -> Result<(StatusCode, Json<IssuedToken>)> {
    let issued = tokens::issue_for_workers(&term, body).await?;
    Ok((StatusCode::CREATED, Json(issued)))
}

/// List the valid tokens, without their secrets, oldest first
#[utoipa::path(get, path = "/api/tokens", params(Paging), responses((status = 200, body = Page<TokenInfo>)))]
async fn list_tokens(
    Admin(term): Admin,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<TokenInfo>>> {
    let after = paging.cursor::<TokenId>()?;
    let limit = paging.fetch_limit()?;
    let all = term.tokens.rows().into_iter().map(|row| row.info);
    let later = all.filter(|token| after.as_ref().is_none_or(|after| token.token_id > *after));
    let tokens = later.take(limit).collect();
    Ok(Json(paging.page(tokens, |token| token.token_id.clone())))
}

/// Revoke a token
///
/// One of the two in the data folder is replaced there by a new one.
#[utoipa::path(delete, path = "/api/tokens/{token_id}", responses((status = 204)))]
async fn revoke_token(Admin(term): Admin, Path(token_id): Path<TokenId>) -> Result<StatusCode> {
    term.blocking(move |term| tokens::revoke(term, &token_id))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
