//! The blocks of JavaScript, Flow and TypeScript.

use std::ops::Range;

use paceline_javascript::{Dialect, Fault, Function};

use super::{
    block::{Block, Unreadable, shown_name},
    lines::Lines,
};

pub fn blocks(text: &str, dialect: Dialect) -> Result<Vec<Block>, Unreadable> {
    let lines = Lines::new(text);
    let unreadable = |fault| match fault {
        Fault::Syntax { offset } => Unreadable::Syntax {
            line: lines.number_at(offset),
        },
        Fault::TooDeep { offset } => Unreadable::TooDeep {
            line: lines.number_at(offset),
        },
        Fault::TooCostly => Unreadable::TooCostly,
    };
    let functions = paceline_javascript::functions(text, dialect).map_err(unreadable)?;

    let name_at = |range: Range<usize>| shown_name(text.as_bytes().get(range).unwrap_or_default());
    let block = |function: Function| {
        let name = match function.class {
            Some(class) => format!("{}.{}", name_at(class), name_at(function.name)),
            None => name_at(function.name),
        };
        Block::function(name, lines.number_at(function.offset), function.complexity)
    };
    Ok(functions.into_iter().map(block).collect())
}
