//! What a line that joins a machine must know of its scheduler.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The reply to `GET /api/join`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JoinInfo {
    /// The certificate of the installation's authority, as PEM.
    pub authority: String,
    /// The URL for other machines; null if the scheduler listens on loopback only.
    pub public_url: Option<String>,
    /// The names and addresses under which that authority verifies this scheduler for any client. Under
    /// another, ask for the name `paceline.invalid`, as with curl's `--connect-to`.
    pub verified_names: Vec<String>,
    /// The platforms that it has a worker program for, such as `linux-x86_64`.
    pub platforms: Vec<String>,
}
