//! Builds JSON fields from flags.

use serde::Serialize;
use serde_json::{Map, Value};

/// The fields of a struct or an object, without those of flags that were left out.
pub fn given_fields(flags: impl Serialize) -> Map<String, Value> {
    let Value::Object(mut fields) = serde_json::json!(flags) else {
        return Map::new();
    };
    fields.retain(|_, value| is_given(value));
    fields
}

/// Adds the fields that have been given to `body`, in place of any that it has.
pub fn merge(body: &mut Value, flags: impl Serialize) {
    if let Value::Object(body) = body {
        body.extend(given_fields(flags));
    }
}

/// A flag that was left out is null, false or empty.
fn is_given(value: &Value) -> bool {
    match value {
        Value::Null | Value::Bool(false) => false,
        Value::Array(list) => !list.is_empty(),
        Value::Object(fields) => !fields.is_empty(),
        _ => true,
    }
}

/// Refuses NaN and the infinities, which JSON cannot hold.
pub fn parse_finite(text: &str) -> Result<f64, &'static str> {
    match text.parse::<f64>() {
        Ok(number) if number.is_finite() => Ok(number),
        _ => Err("give a number"),
    }
}
