//! A short list of things that a job's user must be told, such as what does not come back.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

const SHOWN_NOTES: usize = 10;
const NOTE_CHARACTERS: usize = 500;

/// It keeps the notes that sort first, so the order in which they are added makes no difference.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Notes(BTreeSet<String>);

impl Notes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, note: &str) {
        self.0.insert(note.chars().take(NOTE_CHARACTERS).collect());
        // One beyond those that are shown tells that there are more.
        if self.0.len() > SHOWN_NOTES + 1 {
            self.0.pop_last();
        }
    }

    pub fn add_all(&mut self, other: &Self) {
        for note in &other.0 {
            self.add(note);
        }
    }

    /// The lines for a job's result.
    pub fn shown(&self) -> Vec<&str> {
        let first = self.0.iter().take(SHOWN_NOTES).map(String::as_str);
        let more = (self.0.len() > SHOWN_NOTES).then_some("more, which are not listed");
        first.chain(more).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_same_notes_are_shown_in_whatever_order_and_groups_they_come() {
        let notes: Vec<_> = (0..40)
            .map(|number| (number * 7 % 25).to_string())
            .collect();
        let merge = |size| {
            let mut all = Notes::default();
            for group in notes.rchunks(size) {
                let mut part = Notes::default();
                group.iter().for_each(|note| part.add(note));
                all.add_all(&part);
            }
            all.shown().join(" ")
        };
        for size in 1..=notes.len() {
            let expected = "0 1 10 11 12 13 14 15 16 17 more, which are not listed";
            assert_eq!(merge(size), expected);
        }
    }
}
