//! Tells a request that is sent again from another with the same id.

use std::collections::BTreeMap;

use ring::digest::{Context, SHA256};
use serde_json::Value;

/// The same for bodies that differ only in the order of their fields or the spelling of their numbers.
pub fn fingerprint(body: &Value) -> String {
    fn add(digest: &mut Context, value: &Value) {
        match value {
            Value::Object(fields) => {
                digest.update(format!("{{{}:", fields.len()).as_bytes());
                for (name, value) in fields.iter().collect::<BTreeMap<_, _>>() {
                    digest.update(format!("{}:{name}", name.len()).as_bytes());
                    add(digest, value);
                }
            }
            Value::Array(values) => {
                digest.update(format!("[{}:", values.len()).as_bytes());
                values.iter().for_each(|value| add(digest, value));
            }
            Value::String(text) => {
                digest.update(format!("\"{}:", text.len()).as_bytes());
                digest.update(text.as_bytes());
            }
            Value::Number(number) if number.is_f64() => {
                digest.update(format!("{},", number.as_f64().unwrap_or_default()).as_bytes());
            }
            other => digest.update(format!("{other},").as_bytes()),
        }
    }
    let mut digest = Context::new(&SHA256);
    add(&mut digest, body);
    hex::encode(&digest.finish().as_ref()[..16])
}
