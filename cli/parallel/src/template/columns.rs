//! Placeholders that name a column of the header.

use crate::bytes::{Bytes, replace};

/// The names that `--header` gives. Without that option, there are none.
#[derive(Clone, Debug, Default)]
pub struct Header {
    pub columns: Vec<Bytes>,
    /// The names of the files that are sources. As in GNU parallel, the first stands for the first column, and so on.
    pub files: Vec<Bytes>,
}

impl Header {
    /// Rewrites each `{name}`, `{name.}` and so on as the positional placeholder for that column.
    pub fn number_columns(&self, text: &[u8]) -> Bytes {
        let mut numbered = text.to_vec();
        for names in [&self.files, &self.columns] {
            for (name, position) in names.iter().zip(1..).filter(|(name, _)| !name.is_empty()) {
                for ending in ["}", ".}", "/}", "//}", "/.}"] {
                    let named = [b"{", &name[..], ending.as_bytes()].concat();
                    let positional = format!("{{{position}{ending}");
                    numbered = replace(&numbered, &named, positional.as_bytes());
                }
            }
        }
        numbered
    }

    /// What `--results` calls the columns. GNU parallel prefers the names of the files there.
    pub fn names_in_results(&self) -> Vec<Bytes> {
        let name = |(index, column)| self.files.get(index).unwrap_or(column);
        self.columns.iter().enumerate().map(name).cloned().collect()
    }
}
