//! The query that chooses a job's output.

use std::collections::BTreeMap;

use paceline_protocol::Invalid;

pub type Query = BTreeMap<String, String>;

/// A parameter that is `true` or `false`, if it is given.
pub fn switch(query: &Query, name: &str) -> Result<Option<bool>, Invalid> {
    match query.get(name).map(String::as_str) {
        None => Ok(None),
        Some("true" | "1") => Ok(Some(true)),
        Some("false" | "0") => Ok(Some(false)),
        Some(other) => Err(Invalid::field(
            name,
            format!("must be true or false, not {other:?}"),
        )),
    }
}
