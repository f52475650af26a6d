//! Users and tokens.

use paceline_protocol::{TokenId, TokenInfo, UserInfo, UserName};

use super::{Change, Result, Store, change};

/// Counts of finished, failed and canceled jobs.
pub type EndedCounts = [u64; 3];

#[derive(Clone)]
pub struct TokenRow {
    pub info: TokenInfo,
    pub sha256: String,
    /// Whether it is one of the two in the data folder.
    pub built_in: bool,
}

impl Store {
    pub fn users(&self) -> Result<Vec<(UserInfo, EndedCounts)>> {
        self.all("SELECT * FROM users", &[], |row| {
            let user = UserInfo {
                name: row.take()?,
                weight: row.take()?,
                max_slots: row.take()?,
                max_queued_jobs: row.take()?,
                created_at: row.take()?,
            };
            Ok((user, [row.take()?, row.take()?, row.take()?]))
        })
    }

    pub fn tokens(&self) -> Result<Vec<TokenRow>> {
        self.all(
            "SELECT token_id, name, role, created_at, sha256, built_in FROM tokens",
            &[],
            |row| {
                let info = TokenInfo {
                    token_id: row.take()?,
                    name: row.take()?,
                    role: row.take()?,
                    created_at: row.take()?,
                };
                Ok(TokenRow {
                    info,
                    sha256: row.take()?,
                    built_in: row.take()?,
                })
            },
        )
    }
}

pub fn put(user: &UserInfo) -> Change {
    change!(
        "INSERT INTO users (name, weight, max_slots, max_queued_jobs, created_at) VALUES (?1, ?2, ?3, ?4, ?5)
         ON CONFLICT (name) DO UPDATE SET weight = ?2, max_slots = ?3, max_queued_jobs = ?4",
        &user.name,
        user.weight,
        user.max_slots,
        user.max_queued_jobs,
        user.created_at,
    )
}

pub fn set_ended(user: &UserName, [finished, failed, canceled]: EndedCounts) -> Change {
    change!(
        "UPDATE users SET finished = ?2, failed = ?3, canceled = ?4 WHERE name = ?1",
        user,
        finished,
        failed,
        canceled
    )
}

/// Removes a user with all that is theirs, so that a later user of the same name inherits nothing.
pub fn delete(user: &UserName) -> Vec<Change> {
    let mut changes = vec![change!("DELETE FROM users WHERE name = ?1", user)];
    for table in ["jobs", "uploads", "schedules"] {
        changes.push(change!(
            format!("INSERT INTO trash SELECT serial FROM {table} WHERE owner = ?1"),
            user
        ));
    }
    for table in ["jobs", "uploads", "schedules", "pipelines", "xcom"] {
        changes.push(change!(
            format!("DELETE FROM {table} WHERE owner = ?1"),
            user
        ));
    }
    changes
}

pub fn insert_token(
    TokenRow {
        info,
        sha256,
        built_in,
    }: &TokenRow,
) -> Change {
    change!(
        "INSERT INTO tokens VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
        &info.token_id,
        info.name.as_str(),
        info.role,
        sha256.as_str(),
        *built_in,
        info.created_at,
    )
}

pub fn delete_token(id: &TokenId) -> Change {
    change!("DELETE FROM tokens WHERE token_id = ?1", id)
}
