//! Collects a file's functions, and the decisions in each, while its tokens are scanned.

use std::mem;

use crate::source::{
    block::{Block, shown_name},
    lines::Lines,
};

#[derive(Default)]
pub struct Outline {
    /// In the order in which they begin.
    functions: Vec<Function>,
    /// The index of the innermost function that the scan is in.
    current: Option<usize>,
    /// The name of the class that the scan is directly in, with a dot; or nothing.
    prefix: String,
}

struct Function {
    name: String,
    offset: usize,
    complexity: u32,
}

impl Outline {
    /// Adds to the innermost function. Decisions outside any function do not count.
    pub fn count_decisions(&mut self, count: u32) {
        if let Some(current) = self.current {
            self.functions[current].complexity += count;
        }
    }

    /// Adds a function whose name is at `offset`. It gets the decisions that `scan` finds.
    pub fn function(&mut self, name: &[u8], offset: usize, scan: impl FnOnce(&mut Self)) {
        let prefix = mem::take(&mut self.prefix);
        let outer = self.current.replace(self.functions.len());
        self.functions.push(Function {
            name: format!("{prefix}{}", on_one_line(name)),
            offset,
            complexity: 1,
        });
        scan(self);
        self.current = outer;
        self.prefix = prefix;
    }

    /// Puts a class's name before those of the functions that `scan` finds.
    pub fn class(&mut self, name: &[u8], scan: impl FnOnce(&mut Self)) {
        let outer = mem::replace(&mut self.prefix, on_one_line(name) + ".");
        scan(self);
        self.prefix = outer;
    }

    pub fn into_blocks(self, lines: &Lines<'_>) -> Vec<Block> {
        let block = |function: Function| {
            let line = lines.number_at(function.offset);
            Block::function(function.name, line, function.complexity)
        };
        self.functions.into_iter().map(block).collect()
    }
}

/// A name as it is shown. One that is written on several lines, as C++'s long ones are, is joined.
fn on_one_line(name: &[u8]) -> String {
    let lines = name.split(|&byte| byte == b'\n');
    let joined: Vec<u8> = lines.flat_map(<[u8]>::trim_ascii).copied().collect();
    shown_name(&joined)
}
