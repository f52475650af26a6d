//! Users and tokens.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    ids::{TokenId, UserName},
    size::Size,
    values::{Count, Time},
};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CreateUser {
    pub name: UserName,
    /// The user's share of a busy fleet, relative to the others'; 1 by default.
    pub weight: Option<f64>,
    /// The most slots that the user's jobs hold at once. 0 or absent: no cap.
    pub max_slots: Option<Count>,
    /// The most jobs that the user may have that have not ended. 0 or absent: no cap.
    pub max_queued_jobs: Option<Count>,
    /// The most that the user's uploads and large outputs may hold together. 0 or absent: no cap.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_stored_bytes: Option<Size>,
}

/// Changes the fields that are given. A cap of 0 removes the cap.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ChangeUser {
    pub weight: Option<f64>,
    pub max_slots: Option<Count>,
    pub max_queued_jobs: Option<Count>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_stored_bytes: Option<Size>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UserInfo {
    pub name: UserName,
    pub weight: f64,
    pub max_slots: Option<u32>,
    pub max_queued_jobs: Option<u32>,
    #[serde(default)]
    pub max_stored_bytes: Option<u64>,
    /// What the user's uploads and large outputs hold now.
    #[serde(default)]
    pub stored_bytes: u64,
    pub created_at: Time,
}

/// Asks for a token for workers.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CreateWorkerToken {
    /// Says which machines get it.
    pub name: String,
    /// Binds the token to these users. Its workers then get only their jobs, files and variables.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub users: Option<Vec<UserName>>,
    /// Revokes the token after this long. Its workers then leave.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_in_seconds: Option<f64>,
}

/// A new token. This is the only time that it is shown.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct IssuedToken {
    pub name: String,
    pub token: String,
    pub token_id: TokenId,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TokenInfo {
    pub token_id: TokenId,
    /// The user's name, or the name given to a worker token.
    pub name: String,
    pub role: Role,
    /// The users whom a worker token is bound to; null if it is not bound.
    #[serde(default)]
    pub users: Option<Vec<UserName>>,
    pub created_at: Time,
    /// When it is revoked by itself; null if it lasts.
    #[serde(default)]
    pub expires_at: Option<Time>,
}

impl TokenInfo {
    pub fn has_expired(&self) -> bool {
        self.expires_at.is_some_and(|time| time <= Time::now())
    }

    /// Whether a worker with this token may get this user's jobs.
    pub fn may_serve(&self, user: &UserName) -> bool {
        self.users.as_ref().is_none_or(|users| users.contains(user))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Admin,
    User,
    Worker,
}

/// Who a token's holder is.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Identity {
    pub name: UserName,
    pub role: Role,
}
