//! Sends each file to the parser for its language.

use paceline_javascript::Dialect;

use super::{
    block::{Block, Gap, Unreadable},
    braces::{self, Family},
    decode, javascript,
    language::Grammar,
    origin::Origin,
    python,
    salvage::salvage,
};

/// What was read of a file.
#[derive(Debug)]
pub struct Reading {
    pub blocks: Vec<Block>,
    /// `None` if all of the file was read.
    pub gap: Option<Gap>,
    /// `None` unless the text shows that a program wrote it.
    pub origin: Option<Origin>,
}

/// Scores files, and keeps its buffers from one to the next.
#[derive(Default)]
pub struct Scorer {
    python_tokens: Vec<python::Token>,
    brace_tokens: Vec<braces::Token>,
}

impl Scorer {
    /// Reads a file. If it has a syntax error, the functions that parse are still given.
    ///
    /// A broken file may take many parses. They stop once `give_up` is true.
    pub fn read(
        &mut self,
        grammar: Grammar,
        content: &[u8],
        give_up: &dyn Fn() -> bool,
    ) -> Result<Reading, Unreadable> {
        if content.len() > grammar.max_bytes() {
            return Err(grammar.too_large());
        }
        let text = decode::text(content, grammar)?;
        let (blocks, gap) = match self.parse(grammar, &text) {
            Ok(blocks) => (blocks, None),
            Err(Unreadable::Syntax { line }) => {
                // Both sides of a conflict would be scored, so none of the file is.
                if let Some(line) = conflict_line(&text) {
                    return Err(Unreadable::Conflict { line });
                }
                let mut parse = |part: &str| self.parse(grammar, part).ok();
                let salvaged = salvage(&text, grammar, &mut parse, give_up);
                if salvaged.blocks.is_empty() {
                    return Err(Unreadable::Syntax { line });
                }
                let bytes = salvaged.unread_bytes.min(content.len()) as u64;
                (salvaged.blocks, Some(Gap { line, bytes }))
            }
            Err(other) => return Err(other),
        };
        Ok(Reading {
            blocks,
            gap,
            origin: Origin::of_text(&text, grammar),
        })
    }

    /// The blocks of a text that parses as a whole.
    fn parse(&mut self, grammar: Grammar, text: &str) -> Result<Vec<Block>, Unreadable> {
        let mut scan = |family| braces::blocks(text, family, &mut self.brace_tokens);
        match grammar {
            Grammar::Python => python::blocks(text.as_bytes(), &mut self.python_tokens),
            Grammar::JavaScript => javascript::blocks(text, Dialect::JavaScript),
            Grammar::TypeScript => javascript::blocks(text, Dialect::TypeScript),
            Grammar::Tsx => javascript::blocks(text, Dialect::Tsx),
            Grammar::Rust => scan(Family::Rust),
            Grammar::Go => scan(Family::Go),
            Grammar::Java => scan(Family::Java),
            Grammar::C => scan(Family::C),
            Grammar::Cpp => scan(Family::Cpp),
        }
    }
}

/// The first line of a merge conflict's markers. It is looked for only in a file with a syntax
/// error, since a string may hold such a line.
fn conflict_line(text: &str) -> Option<u32> {
    let index = text.lines().position(|line| line.starts_with("<<<<<<< "))?;
    Some(index as u32 + 1)
}
