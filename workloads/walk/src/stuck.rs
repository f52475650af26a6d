//! What a worker tells the scheduler while it waits for a file system.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The name of the asset whose request is a [`Notice`]. Its reply is empty.
pub const ASSET: &str = "stuck";
/// A worker repeats its notice this often for as long as it waits.
pub const REPEAT_EVERY: Duration = Duration::from_secs(10);

/// A worker's wait for one mount.
#[derive(Serialize, Deserialize)]
pub struct Notice {
    pub worker: String,
    pub mount: String,
    /// What it waits for, as a sentence. `None` says that the wait is over.
    pub reason: Option<String>,
}
