//! Where a scheduler's data folder is, and the files in it that other programs on the machine read.

use std::path::{Path, PathBuf};

use anyhow::Context;
use etcetera::BaseStrategy;
use paceline_protocol::decode_text;

pub const ADMIN_TOKEN: &str = "admin.token";
pub const WORKER_TOKEN: &str = "worker.token";
pub const CA_CERT: &str = "certs/ca.pem";
pub const DATABASE: &str = "paceline.db";
/// Holds the scheduler's URL. The scheduler writes it last, once it answers requests.
pub const URL: &str = "url";

/// The folder that `--data-dir` named, or else the user's own.
pub fn or_default(given: Option<PathBuf>) -> anyhow::Result<PathBuf> {
    if let Some(folder) = given {
        return Ok(folder);
    }
    let user_folders =
        etcetera::choose_base_strategy().context("there is no home folder; give --data-dir")?;
    Ok(user_folders.data_dir().join("paceline"))
}

/// Reads a file that holds one line, such as a token or the URL. Gives `None` if the file does not exist.
pub fn read_line(folder: &Path, name: &str) -> anyhow::Result<Option<String>> {
    let path = folder.join(name);
    let context = || format!("cannot read {}", path.display());
    let bytes = match std::fs::read(&path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        read => read.with_context(context)?,
    };
    let text = decode_text(&bytes).with_context(context)?;
    Ok(Some(text.trim().into()))
}
