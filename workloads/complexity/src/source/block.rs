//! What scoring a file gives: its blocks, or why it has none.

use serde::{Deserialize, Serialize};

/// The name of a function that has none.
pub const ANONYMOUS: &str = "(anonymous)";
/// A longer name is cut to this many characters.
const MAX_NAME_CHARS: usize = 120;

/// A function, a method or a Python class.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    /// With its class, as in `Box.size`.
    pub name: String,
    pub line: u32,
    pub complexity: u32,
    pub is_class: bool,
    /// A Python function inside a function or an inner class. It is listed, but as in radon it is no part of
    /// its file's score.
    #[serde(skip)]
    pub is_nested: bool,
}

impl Block {
    pub fn function(name: String, line: u32, complexity: u32) -> Self {
        Self {
            name,
            line,
            complexity,
            is_class: false,
            is_nested: false,
        }
    }
}

/// A name as it is shown: its first line, up to [`MAX_NAME_CHARS`].
pub fn shown_name(name: &[u8]) -> String {
    if name.is_empty() {
        return ANONYMOUS.into();
    }
    // No character takes more than four bytes.
    let name = &name[..name.len().min(4 * MAX_NAME_CHARS)];
    let text = String::from_utf8_lossy(name);
    let first_line = text.lines().next().unwrap_or_default();
    first_line.chars().take(MAX_NAME_CHARS).collect()
}

/// What was left unread of a file whose other functions have scores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gap {
    /// The line of the first syntax error.
    pub line: u32,
    pub bytes: u64,
}

/// Why a file has no score.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Unreadable {
    #[error("not text")]
    Binary,
    #[error("larger than {mebibytes} MiB")]
    TooLarge { mebibytes: u32 },
    #[error("nested too deeply at line {line}")]
    TooDeep { line: u32 },
    #[error("too costly to parse")]
    TooCostly,
    #[error("merge conflict at line {line}")]
    Conflict { line: u32 },
    #[error("syntax error at line {line}")]
    Syntax { line: u32 },
}

/// radon's letter for a complexity.
pub fn rank(complexity: u32) -> char {
    match complexity {
        ..=5 => 'A',
        6..=10 => 'B',
        11..=20 => 'C',
        21..=30 => 'D',
        31..=40 => 'E',
        _ => 'F',
    }
}
