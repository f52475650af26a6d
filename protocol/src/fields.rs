//! Reads JSON into typed fields, with errors that name the field and suggest a fix.

use std::fmt;

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::invalid::{Invalid, nearest};

/// Serde's messages can quote a whole value, so they are cut to this length.
const MAX_MESSAGE_CHARS: usize = 400;
/// No error quotes what these fields of a job hold.
const SECRET_FIELDS: [&str; 2] = ["env", "files"];

/// Reads a value as a `T`. An error names its field, and an unknown field gets the nearest valid name.
pub fn from_value<T: DeserializeOwned>(value: Value) -> Result<T, Invalid> {
    from_value_beside(value, &[])
}

/// As [`from_value`], where the object also held `siblings`, which are read elsewhere.
pub fn from_value_beside<T: DeserializeOwned>(
    value: Value,
    siblings: &[&str],
) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(value).map_err(|error| explain(&error, siblings))
}

/// Turns an error that serde found into one that a person can act on.
pub fn explain<E: fmt::Display>(
    error: &serde_path_to_error::Error<E>,
    siblings: &[&str],
) -> Invalid {
    let path = error.path().to_string();
    let mut message = error.inner().to_string();
    if path.split('.').any(|field| SECRET_FIELDS.contains(&field)) {
        message = without_value(&message);
    }
    let cause = suggest_field(&message, siblings)
        .unwrap_or_else(|| message.chars().take(MAX_MESSAGE_CHARS).collect());
    Invalid {
        field: (path != ".").then_some(path),
        ..Invalid::new(cause)
    }
}

/// Serde quotes a wrong value between its opening words and what it expected.
fn without_value(message: &str) -> String {
    match message.rsplit_once(", expected ") {
        Some((_, expected)) if message.starts_with("invalid ") => format!("must be {expected}"),
        _ => message.into(),
    }
}

/// Suggests a valid name, if the message is about an unknown field. Serde lists them only in its message.
fn suggest_field(message: &str, siblings: &[&str]) -> Option<String> {
    let rest = message.strip_prefix("unknown field `")?;
    let (wrong, expected) = rest.rsplit_once("`, expected")?;
    let between_backticks = expected.split('`').skip(1).step_by(2);
    let suggestion = nearest(wrong, between_backticks.chain(siblings.iter().copied()))?;
    Some(format!("unknown field; did you mean `{suggestion}`?"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_misspelt_field_gets_the_nearest_name() {
        #[derive(Debug, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Fields {
            #[serde(rename = "points")]
            _points: Option<u64>,
        }
        let error = |value| {
            from_value_beside::<Fields>(value, &["priority"])
                .unwrap_err()
                .to_string()
        };
        assert_eq!(
            error(json!({"pionts": 1})),
            "pionts: unknown field; did you mean `points`?"
        );
        assert_eq!(
            error(json!({"priorty": 1})),
            "priorty: unknown field; did you mean `priority`?"
        );
    }
}
