//! radon's scores for Python 2 and 3.
//!
//! A history holds both languages, and a score needs no syntax tree. So one recogniser accepts the
//! union of their grammars, and counts decisions as it goes.

mod expressions;
mod fault;
mod lexer;
mod lines;
mod parser;
mod simple_statements;
mod statements;
mod token;

pub use token::Token;

use self::{
    fault::Fault,
    parser::{Parser, newlines},
};
use super::block::{Block, Unreadable};

/// The blocks of `text`, whose lines end in `\n`. `tokens` is scratch space.
pub fn blocks(text: &[u8], tokens: &mut Vec<Token>) -> Result<Vec<Block>, Unreadable> {
    let line = |offset: u32| 1 + newlines(&text[..text.len().min(offset as usize)]);
    let parsed = lines::tokenize(text, tokens).and_then(|()| Parser::new(text, tokens).module());
    parsed.map_err(|fault| match fault {
        Fault::Syntax(offset) => Unreadable::Syntax { line: line(offset) },
        Fault::TooDeep(offset) => Unreadable::TooDeep { line: line(offset) },
    })
}
