//! Hides the secrets in a job's body, and puts them back when the body returns.
//!
//! They are the values of `env`, the contents of `files`, and the credentials in `repo`.

use paceline_protocol::{Invalid, without_secrets};
use serde_json::Value;

/// Stands in the place of a secret.
const MASK: &str = "<hidden by Paceline>";
/// The fields that hold secrets by name.
const FIELDS: [&str; 2] = ["env", "files"];

pub fn hide(job: &mut Value) {
    if let Some(Value::String(repo)) = job.get_mut("repo") {
        *repo = shown_repo(repo);
    }
    for field in FIELDS {
        let Some(Value::Object(entries)) = job.get_mut(field) else {
            continue;
        };
        for value in entries.values_mut() {
            // The id of an upload does not give its content away.
            if value.get("upload_id").is_none() {
                *value = MASK.into();
            }
        }
    }
}

/// Wherever `job` has what [`hide`] made of `stored`, it gets the stored secret back.
pub fn restore(job: &mut Value, stored: &Value) {
    if let Some(Value::String(repo)) = job.get_mut("repo")
        && let Some(stored_repo) = stored["repo"].as_str()
        && *repo == shown_repo(stored_repo)
    {
        *repo = stored_repo.into();
    }
    for field in FIELDS {
        let Some(Value::Object(entries)) = job.get_mut(field) else {
            continue;
        };
        for (name, value) in entries {
            if let Some(secret) = stored[field].get(name).filter(|_| value == MASK) {
                *value = secret.clone();
            }
        }
    }
}

/// Refuses a job that would run with the mask in the place of a secret.
pub fn check_nothing_is_hidden(job: &Value) -> Result<(), Invalid> {
    for field in FIELDS {
        let mut entries = job[field].as_object().into_iter().flatten();
        if let Some((name, _)) = entries.find(|(_, value)| *value == MASK) {
            let cause = "is the mask that a schedule shows; give the real value";
            return Err(Invalid::field(format!("{field}.{name}"), cause));
        }
    }
    Ok(())
}

fn shown_repo(repo: &str) -> String {
    if repo.starts_with('/') {
        repo.into()
    } else {
        without_secrets(repo)
    }
}
