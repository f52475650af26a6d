//! Creates, changes and deletes users.

use paceline_protocol::{
    ChangeUser, Count, CreateUser, Invalid, IssuedToken, Role, Size, Time, UserInfo, UserName,
};

use super::tokens;
use crate::{
    refusal::{Refusal, Result},
    secrets::ADMIN,
    state::{State, Term},
    store::users,
};

/// Creates a user, and gives their first token.
pub async fn create(term: &Term, body: CreateUser) -> Result<IssuedToken> {
    let defaults = UserInfo {
        name: body.name,
        weight: 1.0,
        max_slots: None,
        max_queued_jobs: None,
        max_stored_bytes: None,
        stored_bytes: 0,
        created_at: Time::now(),
    };
    let fields = ChangeUser {
        weight: body.weight,
        max_slots: body.max_slots,
        max_queued_jobs: body.max_queued_jobs,
        max_stored_bytes: body.max_stored_bytes,
    };
    let user = with_fields(defaults, fields)?;
    let token = term
        .installation
        .secrets
        .issue(user.name.as_str(), Role::User);
    let created = term.change(|state, _| {
        if state.users.find(&user.name).is_some() {
            let detail = format!("user {} exists already", user.name);
            return Err(Refusal::conflict(detail));
        }
        let issued = tokens::add(term, state, token);
        save(state, user);
        Ok(issued)
    })?;
    created.wait_until_durable().await
}

/// Changes the fields that are given.
pub async fn change(term: &Term, name: &UserName, fields: ChangeUser) -> Result<UserInfo> {
    let changed = term.change(|state, _| {
        let user = with_fields(find(state, name)?, fields)?;
        save(state, user.clone());
        Ok(user)
    })?;
    let user = changed.wait_until_durable().await?;
    Ok(with_usage(term, user))
}

/// Fills in what the user has stored, which the state's copy of a user does not keep up with.
pub fn with_usage(term: &Term, mut user: UserInfo) -> UserInfo {
    user.stored_bytes = term.stored_bytes.of(&user.name);
    user
}

/// Deletes a user whose jobs have all ended, with everything that they own. It blocks.
pub fn delete(term: &Term, name: &UserName) -> Result<()> {
    let _admission = term.admission.exclusive();
    let deleted = term.change(|state, _| {
        let Some(user) = state.users.find(name) else {
            return Err(Refusal::not_found("user", name));
        };
        if *name == *ADMIN {
            return Err(Refusal::conflict("the admin cannot be deleted"));
        }
        let live = state.live_job_count(user.key);
        if live > 0 {
            let detail = format!("{name} has {live} jobs that have not ended; cancel them first");
            return Err(Refusal::conflict(detail));
        }
        tokens::remove_all_of(term, state, name);
        tokens::unbind(term, state, name);
        state.delete_user(name);
        Ok(())
    })?;
    deleted.block_until_durable()?;
    term.stored_bytes.subtract(name, u64::MAX);
    term.wakeups.trash_filled.notify_one();
    Ok(())
}

pub fn find(state: &State, name: &UserName) -> Result<UserInfo> {
    match state.users.find(name) {
        Some(user) => Ok(user.info.clone()),
        None => Err(Refusal::not_found("user", name)),
    }
}

fn save(state: &mut State, user: UserInfo) {
    state.batch.write([users::put(&user)]);
    state.set_user(user);
}

/// Checks the fields that are given, and puts them in place of the user's.
fn with_fields(mut user: UserInfo, fields: ChangeUser) -> Result<UserInfo, Invalid> {
    if let Some(weight) = fields.weight {
        if !(0.001..=1e6).contains(&weight) {
            let cause = format!("must be from 0.001 to 1e6, not {weight}");
            return Err(Invalid::field("weight", cause));
        }
        user.weight = weight;
    }
    if let Some(count) = fields.max_slots {
        user.max_slots = cap("max_slots", count)?;
    }
    if let Some(count) = fields.max_queued_jobs {
        user.max_queued_jobs = cap("max_queued_jobs", count)?;
    }
    if let Some(Size(bytes)) = fields.max_stored_bytes {
        let bytes = Count(bytes).within("max_stored_bytes", 0, i64::MAX as u64)?;
        user.max_stored_bytes = (bytes > 0).then_some(bytes);
    }
    Ok(user)
}

/// A count of 0 removes the cap.
fn cap(field: &str, count: Count) -> Result<Option<u32>, Invalid> {
    match count.within(field, 0, u32::MAX.into())? {
        0 => Ok(None),
        cap => Ok(Some(cap as u32)),
    }
}
