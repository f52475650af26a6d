//! Tells a request that is sent again from another with the same id.

use std::collections::BTreeMap;

use ring::digest::{Context, SHA256};
use serde_json::Value;

/// A hash that is the same for bodies which differ only in the order of their fields or the spelling of their
/// numbers. Fingerprints are stored, so the way they are made must never change.
pub fn fingerprint(body: &Value) -> String {
    let mut digest = Context::new(&SHA256);
    add(&mut digest, body);
    hex::encode(&digest.finish().as_ref()[..16])
}

/// Each object, array and string is preceded by its length, so that no two values give the same bytes.
fn add(digest: &mut Context, value: &Value) {
    match value {
        Value::Object(fields) => {
            digest.update(format!("{{{}:", fields.len()).as_bytes());
            let sorted: BTreeMap<_, _> = fields.iter().collect();
            for (name, value) in sorted {
                digest.update(format!("{}:{name}", name.len()).as_bytes());
                add(digest, value);
            }
        }
        Value::Array(values) => {
            digest.update(format!("[{}:", values.len()).as_bytes());
            for value in values {
                add(digest, value);
            }
        }
        Value::String(text) => {
            digest.update(format!("\"{}:", text.len()).as_bytes());
            digest.update(text.as_bytes());
        }
        // A whole float is written without a fraction, so 1e3 and 1000 give the same bytes.
        Value::Number(number) if number.is_f64() => {
            digest.update(format!("{},", number.as_f64().unwrap_or_default()).as_bytes());
        }
        other => digest.update(format!("{other},").as_bytes()),
    }
}
