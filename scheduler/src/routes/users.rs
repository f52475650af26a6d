//! Users.

use axum::{Json, http::StatusCode};
use paceline_protocol::{
    ChangeUser, Count, CreateUser, Identity, Invalid, IssuedToken, Page, Role, Time, UserInfo,
    UserName,
};
use utoipa_axum::routes;

use super::{
    Routes,
    auth::{Admin, User},
    extract::{Body, Path, Query},
    paging::Paging,
    tokens,
};
use crate::{
    refusal::{Refusal, Result},
    store::users,
    term::{ADMIN, Core},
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
    Json(Identity {
        role: if caller.is_admin() {
            Role::Admin
        } else {
            Role::User
        },
        name: caller.0,
    })
}

/// Create a user, with a token
#[utoipa::path(post, path = "/api/users", request_body = CreateUser, responses((status = 201, body = IssuedToken)))]
async fn create_user(
    Admin(term): Admin,
    Body(body): Body<CreateUser>,
) -> Result<(StatusCode, Json<IssuedToken>)> {
    let CreateUser {
        name,
        weight,
        max_slots,
        max_queued_jobs,
    } = body;
    let plain = UserInfo {
        name,
        weight: 1.0,
        max_slots: None,
        max_queued_jobs: None,
        created_at: Time::now(),
    };
    let user = changed(
        plain,
        ChangeUser {
            weight,
            max_slots,
            max_queued_jobs,
        },
    )?;
    let create = term.commit(|core, _| {
        if core.users.find(&user.name).is_some() {
            return Err(Refusal::conflict(format!(
                "user {} exists already",
                user.name
            )));
        }
        let token = tokens::issue(&term, core, user.name.as_str(), Role::User);
        save(core, user);
        Ok(token)
    });
    Ok((StatusCode::CREATED, Json(create.await?)))
}

/// List users, by name
#[utoipa::path(get, path = "/api/users", params(Paging), responses((status = 200, body = Page<UserInfo>)))]
async fn list_users(
    Admin(term): Admin,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<UserInfo>>> {
    let (after, limit) = (paging.cursor::<UserName>()?, paging.fetch()?);
    let users = term.read(|core, _| {
        let users = core
            .users
            .all()
            .map(|(_, user)| user)
            .filter(|user| Some(&user.name) > after.as_ref());
        users.take(limit).cloned().collect()
    });
    Ok(Json(paging.page(users, |user| user.name.clone())))
}

/// Read a user: yourself or, as the admin, anyone
#[utoipa::path(get, path = "/api/users/{name}", responses((status = 200, body = UserInfo)))]
async fn get_user(user: User, Path(name): Path<UserName>) -> Result<Json<UserInfo>> {
    let found = user
        .term
        .read(|core, _| find(core, &name))
        .ok()
        .filter(|_| user.caller.may_reach(&name));
    found
        .map(Json)
        .ok_or_else(|| Refusal::not_found("user", name))
}

/// Change a user's weight or caps
#[utoipa::path(patch, path = "/api/users/{name}", request_body = ChangeUser, responses((status = 200, body = UserInfo)))]
async fn change_user(
    Admin(term): Admin,
    Path(name): Path<UserName>,
    Body(change): Body<ChangeUser>,
) -> Result<Json<UserInfo>> {
    let change = term.commit(|core, _| {
        let user = changed(find(core, &name)?, change)?;
        save(core, user.clone());
        Ok(user)
    });
    change.await.map(Json)
}

/// Delete a user with their token, ended jobs, schedules and XCom values
#[utoipa::path(delete, path = "/api/users/{name}", responses((status = 204)))]
async fn delete_user(Admin(term): Admin, Path(name): Path<UserName>) -> Result<StatusCode> {
    let delete = term.blocking(move |term| {
        let (_schedules, _admission) = (term.schedules.lock(), term.admission.write());
        term.commit_blocking(|core, _| {
            let (key, _) = core
                .users
                .find(&name)
                .ok_or_else(|| Refusal::not_found("user", &name))?;
            match core.live_jobs(key) {
                _ if name == *ADMIN => {
                    return Err(Refusal::conflict("the admin cannot be deleted"));
                }
                0 => {}
                live => {
                    return Err(Refusal::conflict(format!(
                        "{name} has {live} jobs that have not ended; cancel them first"
                    )));
                }
            }
            (core.users[key].info, core.users[key].ended) = (None, [0; 3]);
            tokens::revoke_of(term, core, &name);
            core.write(users::delete(&name));
            Ok(())
        })
    });
    delete.await?;
    term.trash_filled.notify_one();
    Ok(StatusCode::NO_CONTENT)
}

pub fn find(core: &Core, name: &UserName) -> Result<UserInfo> {
    core.users
        .find(name)
        .map(|(_, user)| user.clone())
        .ok_or_else(|| Refusal::not_found("user", name))
}

fn save(core: &mut Core, user: UserInfo) {
    core.write([users::put(&user)]);
    core.set_user(user);
}

fn changed(old: UserInfo, change: ChangeUser) -> Result<UserInfo, Invalid> {
    let weight = change.weight.unwrap_or(old.weight);
    if !(0.001..=1e6).contains(&weight) {
        return Err(Invalid::field(
            "weight",
            format!("must be from 0.001 to 1e6, not {weight}"),
        ));
    }
    let cap = |field, new: Option<Count>, old| {
        let new = new
            .map(|count| count.within(field, 0, u32::MAX.into()))
            .transpose()?;
        Ok::<_, Invalid>(new.map(|cap| cap as u32).or(old).filter(|&cap| cap > 0))
    };
    let max_slots = cap("max_slots", change.max_slots, old.max_slots)?;
    let max_queued_jobs = cap(
        "max_queued_jobs",
        change.max_queued_jobs,
        old.max_queued_jobs,
    )?;
    Ok(UserInfo {
        weight,
        max_slots,
        max_queued_jobs,
        ..old
    })
}
