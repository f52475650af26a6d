//! Issues, rotates and revokes tokens, in the store and in memory at once.

use paceline_protocol::{IssuedToken, Role, TokenId, UserName};

use crate::{
    caller::ADMIN,
    checks::check_name,
    refusal::{Refusal, Result},
    secrets::NewToken,
    state::{State, Term},
    store::users,
};

pub async fn issue_for_workers(term: &Term, name: &str) -> Result<IssuedToken> {
    check_name("name", name)?;
    let token = term.installation.secrets.issue(name, Role::Worker);
    let issued = term.change(|state, _| Ok(add(term, state, token)))?;
    issued.wait_until_durable().await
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

fn remove(term: &Term, state: &mut State, id: &TokenId) {
    state.batch.write([users::delete_token(id)]);
    term.tokens.remove(id);
}

fn write_token_files(term: &Term) -> Result<()> {
    match term.installation.write_token_files(&term.tokens.rows()) {
        Ok(_) => Ok(()),
        Err(error) => Err(Refusal::internal(format!("{error:#}"))),
    }
}
