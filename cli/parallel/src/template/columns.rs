//! Placeholders that name a column of the header.

use crate::bytes::{Bytes, replace};

/// Rewrites each `{name}`, `{name.}` and so on as the positional placeholder for that column.
pub fn number_columns(text: &[u8], columns: &[Bytes]) -> Bytes {
    let mut numbered = text.to_vec();
    for (index, name) in columns.iter().enumerate() {
        for ending in ["}", ".}", "/}", "//}", "/.}"] {
            let named = [b"{", &name[..], ending.as_bytes()].concat();
            let positional = format!("{{{}{ending}", index + 1);
            numbered = replace(&numbered, &named, positional.as_bytes());
        }
    }
    numbered
}
