//! What scoring a file gives: its blocks, or why it has none.

use serde::{Deserialize, Serialize};

/// A function, a method or a Python class.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    /// With its class, as in `Box.size`.
    pub name: String,
    pub line: u32,
    pub complexity: u32,
    pub is_class: bool,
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
