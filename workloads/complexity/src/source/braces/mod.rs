//! Scores for C, C++, Go, Java and Rust, from their tokens and the brackets around them.
//!
//! A score needs only each function's bounds and the keywords in it. A full grammar would refuse
//! what real code is made of: C before its preprocessor has run, the inside of Rust's macros, and
//! each year's new syntax. So a file is readable here if its literals end and its brackets pair.

mod c;
mod c_bodies;
mod c_heads;
mod c_names;
mod code;
mod condition;
mod go;
mod java;
mod lexer;
mod literals;
mod outline;
mod preprocessor;
mod rust;
mod token;

pub use token::{Family, Token};

use self::{code::Code, outline::Outline, token::Fault};
use super::{
    block::{Block, Unreadable},
    lines::Lines,
};

/// The functions in `text`, whose lines end in `\n`. `tokens` is scratch space.
pub fn blocks(
    text: &str,
    family: Family,
    tokens: &mut Vec<Token>,
) -> Result<Vec<Block>, Unreadable> {
    let lines = Lines::new(text);
    let line = |offset: u32| lines.number_at(offset as usize);
    let mut scanned = outline(text.as_bytes(), family, tokens, false);
    // Conditions are compared only as text, which can mislead. So that is the second try.
    if family.has_preprocessor() && matches!(scanned, Err(Fault::Syntax(_))) {
        scanned = outline(text.as_bytes(), family, tokens, true).or(scanned);
    }
    match scanned {
        Ok(outline) => Ok(outline.into_blocks(&lines)),
        Err(Fault::Syntax(offset)) => Err(Unreadable::Syntax { line: line(offset) }),
        Err(Fault::TooDeep(offset)) => Err(Unreadable::TooDeep { line: line(offset) }),
        Err(Fault::TooCostly) => Err(Unreadable::TooCostly),
    }
}

fn outline(
    text: &[u8],
    family: Family,
    tokens: &mut Vec<Token>,
    compares_conditions: bool,
) -> Result<Outline, Fault> {
    lexer::tokenize(text, family, tokens);
    if family.has_preprocessor() {
        preprocessor::merge_branches(text, tokens, compares_conditions)?;
    }
    let code = Code::new(text, family, tokens)?;
    let mut outline = Outline::default();
    match family {
        Family::C | Family::Cpp => c::declarations(&code, code.all(), &mut outline),
        Family::Go => go::scan(&code, code.all(), true, &mut outline),
        Family::Java => java::members(&code, code.all(), &mut outline),
        Family::Rust => rust::scan(&code, code.all(), &mut outline),
    }
    code.check()?;
    Ok(outline)
}
