//! Reads the fields of a job's result for display. A missing field reads as empty or zero.

use paceline_protocol::Text;
use serde_json::Value;

use super::units;

/// How many rows of a result's list are printed.
pub const MAX_ROWS: usize = 10;

pub fn all_rows(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub fn first_rows(list: &Value) -> impl Iterator<Item = &Value> {
    all_rows(list).iter().take(MAX_ROWS)
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_default()
}

pub fn decimal(value: &Value) -> f64 {
    value.as_f64().unwrap_or_default()
}

/// A whole number, with commas between the thousands.
pub fn count(value: &Value) -> String {
    units::count(number(value))
}

/// A string without its quotes, also one that is sent as base64. Any other value is written as JSON.
pub fn text(value: &Value) -> String {
    match serde_json::from_value::<Text>(value.clone()) {
        Ok(text) => text.to_string(),
        Err(_) => value.to_string(),
    }
}
