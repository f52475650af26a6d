//! Sends each file to the parser for its language.

use super::{
    block::{Block, Unreadable},
    decode,
    language::Grammar,
    python, rules, syntax_tree,
};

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

/// The first line of a merge conflict's markers. It is looked for only in a file with a syntax
/// error, since a string may hold such a line.
fn conflict_line(text: &[u8]) -> Option<u32> {
    let index = text
        .split(|&byte| byte == b'\n')
        .position(|line| line.starts_with(b"<<<<<<< "))?;
    Some(index as u32 + 1)
}
