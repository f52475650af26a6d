//! Users and tokens.

use paceline_protocol::{TokenId, TokenInfo, UserInfo, UserName};

use super::{
    change::{Change, change},
    error::Result,
    handle::Store,
    value::Json,
};

/// Counts of finished, failed and canceled jobs.
pub type EndedCounts = [u64; 3];

#[derive(Clone)]
pub struct TokenRow {
    pub info: TokenInfo,
    pub sha256: String,
    /// Whether it is one of the two tokens in the data folder.
    pub built_in: bool,
}

impl Store {
    pub fn users(&self) -> Result<Vec<(UserInfo, EndedCounts)>> {
        self.all("SELECT * FROM users", &[], |row| {
            let user = UserInfo {
                name: row.get("name")?,
                weight: row.get("weight")?,
                max_slots: row.get("max_slots")?,
                max_queued_jobs: row.get("max_queued_jobs")?,
                max_stored_bytes: row.get("max_stored_bytes")?,
                stored_bytes: 0,
                created_at: row.get("created_at")?,
            };
            let ended = [
                row.get("finished")?,
                row.get("failed")?,
                row.get("canceled")?,
            ];
            Ok((user, ended))
        })
    }

    pub fn tokens(&self) -> Result<Vec<TokenRow>> {
        self.all("SELECT * FROM tokens", &[], |row| {
            let users: Option<Json<Vec<UserName>>> = row.get("users")?;
            let info = TokenInfo {
                token_id: row.get("token_id")?,
                name: row.get("name")?,
                role: row.get("role")?,
                users: users.map(|Json(users)| users),
                created_at: row.get("created_at")?,
                expires_at: row.get("expires_at")?,
            };
            Ok(TokenRow {
                info,
                sha256: row.get("sha256")?,
                built_in: row.get("built_in")?,
            })
        })
    }
}

pub fn put(user: &UserInfo) -> Change {
    change!(
        "INSERT INTO users (name, weight, max_slots, max_queued_jobs, created_at, max_stored_bytes)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6)
         ON CONFLICT (name) DO UPDATE SET weight = ?2, max_slots = ?3, max_queued_jobs = ?4, max_stored_bytes = ?6",
        &user.name,
        user.weight,
        user.max_slots,
        user.max_queued_jobs,
        user.created_at,
        user.max_stored_bytes,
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
    changes.push(change!(
        "DELETE FROM schedule_parents WHERE schedule IN (SELECT serial FROM schedules WHERE owner = ?1)",
        user
    ));
    changes.push(change!(
        "INSERT INTO blob_trash (blob_name) SELECT blob_name FROM uploads
         WHERE owner = ?1 AND blob_name IS NOT NULL ON CONFLICT DO NOTHING",
        user
    ));
    for table in ["jobs", "uploads", "schedules"] {
        changes.push(change!(
            format!("INSERT INTO trash (holder) SELECT serial FROM {table} WHERE owner = ?1"),
            user
        ));
    }
    for table in [
        "jobs",
        "uploads",
        "schedules",
        "pipelines",
        "xcom",
        "alerts",
    ] {
        changes.push(change!(
            format!("DELETE FROM {table} WHERE owner = ?1"),
            user
        ));
    }
    changes
}

pub fn insert_token(token: &TokenRow) -> Change {
    change!(
        "INSERT INTO tokens (token_id, name, role, sha256, built_in, created_at, users, expires_at)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
        &token.info.token_id,
        token.info.name.as_str(),
        token.info.role,
        token.sha256.as_str(),
        token.built_in,
        token.info.created_at,
        token.info.users.as_ref().map(Json),
        token.info.expires_at,
    )
}

pub fn delete_token(id: &TokenId) -> Change {
    change!("DELETE FROM tokens WHERE token_id = ?1", id)
}
