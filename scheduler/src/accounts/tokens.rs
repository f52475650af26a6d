//! Issues, rotates and revokes tokens, in the store and in memory at once.

use paceline_engine::{WorkerKey, micros};
use paceline_protocol::{CreateWorkerToken, Invalid, IssuedToken, Role, Time, TokenId, UserName};

use crate::{
    checks::{check_length, check_name},
    refusal::{Refusal, Result},
    secrets::ADMIN,
    secrets::NewToken,
    state::{State, Term},
    store::users,
};

/// The most users that one token may be bound to.
const MAX_BOUND_USERS: usize = 1000;
const MAX_LIFE_SECONDS: f64 = 1e9;

pub async fn issue_for_workers(term: &Term, body: CreateWorkerToken) -> Result<IssuedToken> {
    check_name("name", &body.name)?;
    let mut token = term.installation.secrets.issue(&body.name, Role::Worker);
    token.row.info.users = body.users.map(checked_users).transpose()?;
    token.row.info.expires_at = body.expires_in_seconds.map(expiry).transpose()?;
    let issued = term.change(|state, _| {
        let mut users = token.row.info.users.iter().flatten();
        if let Some(unknown) = users.find(|name| state.users.find(name).is_none()) {
            return Err(Invalid::field("users", format!("there is no user {unknown}")).into());
        }
        Ok(add(term, state, token))
    })?;
    issued.wait_until_durable().await
}

fn expiry(seconds: f64) -> Result<Time, Invalid> {
    if !(1.0..=MAX_LIFE_SECONDS).contains(&seconds) {
        let cause = format!("must be from 1 to 1e9, not {seconds}");
        return Err(Invalid::field("expires_in_seconds", cause));
    }
    Ok(Time::from_micros(Time::now().micros() + micros(seconds)))
}

/// Revokes the tokens whose time has come, which ends their open requests and lets their workers go.
pub fn revoke_expired(term: &Term, state: &mut State) {
    for token in term.tokens.expired() {
        tracing::info!("the token {} ({}) has expired", token.token_id, token.name);
        remove(term, state, &token.token_id);
    }
}

fn checked_users(mut users: Vec<UserName>) -> Result<Vec<UserName>, Invalid> {
    if users.is_empty() {
        let cause = "is empty; name a user, or leave it out for a token that serves everyone";
        return Err(Invalid::field("users", cause));
    }
    check_length("users", users.len(), MAX_BOUND_USERS)?;
    users.sort();
    users.dedup();
    Ok(users)
}

/// Gives a user a new token, and revokes the old. It blocks.
pub fn rotate(term: &Term, user: &UserName) -> Result<IssuedToken> {
    let secrets = &term.installation.secrets;
    let token = if *user == *ADMIN {
        secrets.issue_built_in(Role::Admin)
    } else {
        secrets.issue(user.as_str(), Role::User)
    };
    let rotated = term.change(|state, _| {
        if state.users.find(user).is_none() {
            return Err(Refusal::not_found("user", user));
        }
        remove_all_of(term, state, user);
        Ok(add(term, state, token))
    })?;
    let issued = rotated.block_until_durable()?;
    write_token_files(term)?;
    Ok(issued)
}

/// Revokes a token. A built-in one is replaced by a new one. It blocks.
pub fn revoke(term: &Term, id: &TokenId) -> Result<()> {
    let revoked = term.change(|state, _| {
        let rows = term.tokens.rows();
        let Some(row) = rows.iter().find(|row| row.info.token_id == *id) else {
            return Err(Refusal::not_found("token", id));
        };
        remove(term, state, id);
        if row.built_in {
            let replacement = term.installation.secrets.issue_built_in(row.info.role);
            add(term, state, replacement);
        }
        Ok(())
    })?;
    revoked.block_until_durable()?;
    write_token_files(term)
}

/// Makes a token valid, and gives the one reply that ever shows its secret.
pub(super) fn add(term: &Term, state: &mut State, new: NewToken) -> IssuedToken {
    let issued = IssuedToken {
        name: new.row.info.name.clone(),
        token: new.token.expose().into(),
        token_id: new.row.info.token_id.clone(),
    };
    state.batch.write([users::insert_token(&new.row)]);
    term.tokens.add(new.row);
    issued
}

/// Revokes the user's tokens. A worker token that happens to have the same name stays.
pub(super) fn remove_all_of(term: &Term, state: &mut State, user: &UserName) {
    for row in term.tokens.rows() {
        if row.info.role != Role::Worker && row.info.name == user.as_str() {
            remove(term, state, &row.info.token_id);
        }
    }
}

/// Takes a deleted user out of the worker tokens that are bound to them, so that a later user of the same name
/// is not served. A token that is left with no user is revoked. The workers of the others register again.
pub(super) fn unbind(term: &Term, state: &mut State, user: &UserName) {
    for mut row in term.tokens.rows() {
        let Some(users) = row.info.users.as_mut().filter(|it| it.contains(user)) else {
            continue;
        };
        users.retain(|other| other != user);
        if users.is_empty() {
            remove(term, state, &row.info.token_id);
            continue;
        }
        let id = &row.info.token_id;
        state
            .batch
            .write([users::delete_token(id), users::insert_token(&row)]);
        remove_workers_of(state, id);
        term.tokens.replace(row);
    }
}

fn remove(term: &Term, state: &mut State, id: &TokenId) {
    state.batch.write([users::delete_token(id)]);
    term.tokens.remove(id);
    remove_workers_of(state, id);
}

/// Lets go of the workers that registered with this token. Their chunks go back at once, and cost no attempt.
fn remove_workers_of(state: &mut State, id: &TokenId) {
    let workers = state.workers.starting_at(WorkerKey(0));
    let theirs = workers.filter(|worker| worker.token_id.as_ref() == Some(id));
    let keys: Vec<_> = theirs.map(|worker| worker.key).collect();
    for key in keys {
        state.engine.remove_worker(state.clock.now(), key);
    }
}

fn write_token_files(term: &Term) -> Result<()> {
    match term.installation.write_token_files(&term.tokens.rows()) {
        Ok(_) => Ok(()),
        Err(error) => Err(Refusal::internal(format!("{error:#}"))),
    }
}
