//! Builds the fields of a job that is `like` an earlier one.

use std::io;

use paceline_workload::{Error, Host, JobFields};
use serde_json::Value;

use crate::pages;

/// The most that is copied of a list which came in a job's body, or was added to it.
const MAX_COPIED_BYTES: usize = 64 << 20;
/// What an item costs beside its own bytes, once it is a field.
const ITEM_OVERHEAD_BYTES: usize = 60;

/// Whether the changes give any of these fields a value.
pub fn changes_any(changes: &JobFields, fields: &[&str]) -> bool {
    let mut values = fields.iter().filter_map(|field| changes.get(*field));
    values.any(|value| !value.is_null())
}

/// Puts the changes in the place of the earlier job's fields. `env` and `files` change name by name, and null removes.
pub fn apply(earlier: Value, changes: JobFields) -> JobFields {
    let Value::Object(mut fields) = earlier else {
        return changes;
    };
    for (name, change) in changes {
        match (fields.get_mut(&name), change) {
            (Some(Value::Object(entries)), Value::Object(changed))
                if name == "env" || name == "files" =>
            {
                entries.extend(changed);
                entries.retain(|_, value| !value.is_null());
            }
            (_, change) => {
                fields.insert(name, change);
            }
        }
    }
    fields
}

/// All that a stream of [`pages`] has for a job's items. It blocks.
pub fn read_all(host: &dyn Host, stream: &str, total: u64) -> Result<Vec<Vec<u8>>, Error> {
    let mut items = Vec::new();
    let mut bytes = 0;
    while (items.len() as u64) < total {
        let rest = items.len() as u64..total;
        let read = pages::read_stream(host, stream, rest, pages::CHUNK_ITEM_BYTES);
        for item in read.map_err(explain)? {
            bytes += item.len() + ITEM_OVERHEAD_BYTES;
            items.push(item);
        }
        if bytes > MAX_COPIED_BYTES {
            let cause = "its list of items is too long to copy; give the items again";
            return Err(Error::Failed(cause.into()));
        }
    }
    Ok(items)
}

/// Pages are missing if the job is deleted while it is read.
fn explain(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::InvalidData => Error::Failed(error.to_string()),
        _ => Error::Io(error),
    }
}
