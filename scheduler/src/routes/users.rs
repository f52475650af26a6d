//! Creating, reading, changing and deleting users.

use axum::{Json, http::StatusCode};
use paceline_protocol::{
    ChangeUser, CreateUser, Identity, IssuedToken, Page, Role, UserInfo, UserName,
};
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::{Admin, User},
    body::Body,
    extract::{Path, Query},
    paging::Paging,
};
use crate::{
    accounts::users,
    refusal::{Refusal, Result},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(whoami))
        .routes(routes!(create_user, list_users))
        .routes(routes!(get_user, change_user, delete_user))
}

/// Learn whose token this is
#[utoipa::path(get, path = "/api/whoami", responses((status = 200, body = Identity)))]
async fn whoami(User { caller, .. }: User) -> Json<Identity> {
    let role = if caller.is_admin() {
        Role::Admin
    } else {
        Role::User
    };
    Json(Identity {
        role,
        name: caller.name,
    })
}

/// Create a user, with a token
#[utoipa::path(post, path = "/api/users", request_body = CreateUser, responses((status = 201, body = IssuedToken)))]
async fn create_user(
    Admin(term): Admin,
    Body(body): Body<CreateUser>,
) -> Result<(StatusCode, Json<IssuedToken>)> {
    let token = users::create(&term, body).await?;
    Ok((StatusCode::CREATED, Json(token)))
}

/// List users, by name
#[utoipa::path(get, path = "/api/users", params(Paging), responses((status = 200, body = Page<UserInfo>)))]
async fn list_users(
    Admin(term): Admin,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<UserInfo>>> {
    let after = paging.cursor::<UserName>()?;
    let limit = paging.fetch_limit()?;
    let users = term.read(|state, _| {
        let all = state.users.all().map(|user| user.info);
        let later = all.filter(|user| after.as_ref().is_none_or(|after| user.name > *after));
        let with_usage = |user: &UserInfo| users::with_usage(&term, user.clone());
        later.take(limit).map(with_usage).collect()
    });
    Ok(Json(paging.page(users, |user| user.name.clone())))
}

/// Read a user: yourself or, as the admin, anyone
#[utoipa::path(get, path = "/api/users/{name}", responses((status = 200, body = UserInfo)))]
async fn get_user(user: User, Path(name): Path<UserName>) -> Result<Json<UserInfo>> {
    if !user.caller.may_reach(&name) {
        return Err(Refusal::not_found("user", name));
    }
    let info = user.term.read(|state, _| users::find(state, &name))?;
    Ok(Json(users::with_usage(&user.term, info)))
}

/// Change a user's weight or caps
#[utoipa::path(patch, path = "/api/users/{name}", request_body = ChangeUser, responses((status = 200, body = UserInfo)))]
async fn change_user(
    Admin(term): Admin,
    Path(name): Path<UserName>,
    Body(change): Body<ChangeUser>,
) -> Result<Json<UserInfo>> {
    users::change(&term, &name, change).await.map(Json)
}

/// Delete a user with their token, ended jobs, schedules and XCom values
#[utoipa::path(delete, path = "/api/users/{name}", responses((status = 204)))]
async fn delete_user(Admin(term): Admin, Path(name): Path<UserName>) -> Result<StatusCode> {
    term.blocking(move |term| users::delete(term, &name))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
