//! The start and the end of a stream of any length, and a chunk's log of such excerpts.

use std::{collections::VecDeque, fmt};

use paceline_protocol::MAX_LOG_BYTES;

const HEAD_BYTES: usize = 4 << 10;
const TAIL_BYTES: usize = 12 << 10;
/// A chunk's log that has this much still has room for one more excerpt.
const FULL_LOG_BYTES: usize = MAX_LOG_BYTES - HEAD_BYTES - TAIL_BYTES - 100;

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
        let (cut, rest) = rest.split_at(rest.len().saturating_sub(TAIL_BYTES));
        self.cut_bytes += cut.len() as u64;
        self.tail.extend(rest);
        let excess = self.tail.len().saturating_sub(TAIL_BYTES);
        self.tail.drain(..excess);
        self.cut_bytes += excess as u64;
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

/// The standard error of a chunk's items. Each has an excerpt of its own, so none crowds out another's.
#[derive(Default)]
pub struct ChunkLog(String);

impl ChunkLog {
    pub fn add(&mut self, of_item: &Excerpt) {
        self.0.extend(of_item.text());
    }

    /// Whether the chunk should start no further item, since that one's excerpt might not fit.
    pub fn is_full(&self) -> bool {
        self.0.len() >= FULL_LOG_BYTES
    }

    /// The text, unless there is none.
    pub fn into_text(self) -> Option<String> {
        Some(self.0).filter(|text| !text.is_empty())
    }
}
