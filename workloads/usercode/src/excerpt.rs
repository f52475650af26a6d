//! The start and the end of a stream of any length.

use std::{collections::VecDeque, fmt};

const HEAD_BYTES: usize = 4 << 10;
const TAIL_BYTES: usize = 12 << 10;

/// Keeps 16 KiB of standard error, most of it from the end, where the cause of a failure usually is.
///
/// It displays as text with the cut marked, and then still fits a chunk's `log`.
#[derive(Debug, Default)]
pub struct Excerpt {
    /// The start of the stream.
    head: Vec<u8>,
    /// How many bytes between `head` and `tail` are left out.
    cut_bytes: u64,
    /// The end of the stream.
    tail: VecDeque<u8>,
}

impl Excerpt {
    pub fn push(&mut self, bytes: &[u8]) {
        let room_in_head = HEAD_BYTES - self.head.len();
        let (head, rest) = bytes.split_at(bytes.len().min(room_in_head));
        self.head.extend(head);
        self.tail.extend(rest);
        let excess = self.tail.len().saturating_sub(TAIL_BYTES);
        self.tail.drain(..excess);
        self.cut_bytes += excess as u64;
    }

    /// Continues this stream with another.
    pub fn append(&mut self, mut next: Self) {
        self.push(&next.head);
        self.push(next.tail.make_contiguous());
        self.cut_bytes += next.cut_bytes;
    }

    /// The text, unless there is none.
    pub fn text(&self) -> Option<String> {
        if self.head.is_empty() {
            return None;
        }
        Some(self.to_string())
    }
}

impl fmt::Display for Excerpt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = self.head.clone();
        if self.cut_bytes > 0 {
            bytes.extend(format!("\n[... {} bytes cut ...]\n", self.cut_bytes).bytes());
        }
        bytes.extend(&self.tail);
        f.write_str(&String::from_utf8_lossy(&bytes))
    }
}
