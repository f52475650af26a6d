//! Where the lines of a text start.

use std::ops::Range;

pub struct Lines<'a> {
    text: &'a str,
    /// The offset of each line's first byte.
    starts: Vec<usize>,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut starts = vec![0];
        starts.extend(memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1));
        Self { text, starts }
    }

    pub fn count(&self) -> usize {
        self.starts.len()
    }

    /// The number of the line that has this offset, counted from 1.
    pub fn number_at(&self, offset: usize) -> u32 {
        self.starts.partition_point(|&start| start <= offset) as u32
    }

    /// The text of the lines with these indexes, which count from 0.
    pub fn text(&self, indexes: Range<usize>) -> &'a str {
        let start_of = |index| self.starts.get(index).copied().unwrap_or(self.text.len());
        &self.text[start_of(indexes.start)..start_of(indexes.end)]
    }

    pub fn line(&self, index: usize) -> &'a str {
        self.text(index..index + 1)
    }
}
