//! A field that takes a list or a single value.

use std::ops::Deref;

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A list, whose brackets may be left out around one element.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct OneOrMany<T>(pub Vec<T>);

impl<'de, T: serde::de::DeserializeOwned> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let elements = match Value::deserialize(from)? {
            Value::Array(elements) => elements,
            one => vec![one],
        };
        let read = elements
            .into_iter()
            .map(serde_json::from_value)
            .collect::<Result<_, _>>();
        read.map(Self).map_err(serde::de::Error::custom)
    }
}

impl<T> Deref for OneOrMany<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}
