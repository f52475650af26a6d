//! radon's scores for Python 2 and 3.
//!
//! A history holds both languages, and a score needs no syntax tree. So one recogniser accepts the union of
//! their grammars, and counts decisions as it goes.

mod expressions;
mod lexer;
mod parser;
mod statements;
mod strings;
mod token;

pub use token::Token;

use super::{Block, Unreadable};

/// Levels of brackets, blocks and f-strings. Python's own limits are 200, 100 and 150.
const MAX_DEPTH: u32 = 320;

/// Where a file stops being Python, as a byte offset.
#[derive(Clone, Copy, Debug)]
enum Fault {
    Syntax(u32),
    TooDeep(u32),
}

type Step<T = ()> = Result<T, Fault>;

/// The blocks that radon reports for `text`, whose lines end in `\n`. `tokens` is scratch space.
pub fn blocks(text: &[u8], tokens: &mut Vec<Token>) -> Result<Vec<Block>, Unreadable> {
    let line = |offset: u32| 1 + newlines(&text[..text.len().min(offset as usize)]);
    let parsed =
        lexer::tokenize(text, tokens).and_then(|()| parser::Parser::new(text, tokens).module());
    parsed.map_err(|fault| match fault {
        Fault::Syntax(offset) => Unreadable::Syntax { line: line(offset) },
        Fault::TooDeep(offset) => Unreadable::TooDeep { line: line(offset) },
    })
}

fn newlines(text: &[u8]) -> u32 {
    memchr::memchr_iter(b'\n', text).count() as u32
}
