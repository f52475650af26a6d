//! Scoring one source file.

mod decode;
mod language;
mod python;
mod rules;
mod syntax_tree;

use serde::{Deserialize, Serialize};

pub use language::{Grammar, Language};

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

/// Scores files, and keeps its buffers from one to the next.
#[derive(Default)]
pub struct Scorer {
    tokens: Vec<python::Token>,
    trees: syntax_tree::TreeScorer,
}

impl Scorer {
    /// The file's blocks. If `give_up` turns true during a long parse, the file is
    /// [`Unreadable::TooCostly`].
    pub fn blocks(
        &mut self,
        grammar: Grammar,
        content: &[u8],
        give_up: &dyn Fn() -> bool,
    ) -> Result<Vec<Block>, Unreadable> {
        if content.len() > grammar.max_bytes() {
            return Err(grammar.too_large());
        }
        let text = decode::text(content, grammar)?;
        let conflict = || conflict_line(&text).map(|line| Unreadable::Conflict { line });
        match rules::of(grammar) {
            Some(rules) => self.trees.blocks(grammar, rules, &text, give_up, &conflict),
            None => {
                python::blocks(&text, &mut self.tokens).map_err(|fault| conflict().unwrap_or(fault))
            }
        }
    }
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

/// Asked only of a file with a syntax error, since a string may hold such a line.
fn conflict_line(text: &[u8]) -> Option<u32> {
    let index = text
        .split(|&byte| byte == b'\n')
        .position(|line| line.starts_with(b"<<<<<<< "))?;
    Some(index as u32 + 1)
}
