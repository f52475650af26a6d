//! Scores the functions that parse, in a file that does not parse as a whole.
//!
//! Each section of the file is parsed by itself. One that fails may be a class with one broken
//! method, so each section in its body is then parsed under its heading.

use std::ops::Range;

use super::{
    block::Block,
    language::Grammar,
    lines::Lines,
    sections::{self, Opened},
};

/// A statement may look like several sections, as when a long string has lines that are not
/// indented. So up to this many sections are tried together.
const MAX_JOINED_SECTIONS: usize = 30;
/// How many headings may enclose a section.
const MAX_DEPTH: usize = 8;
/// All the parses of one file take at most this many times its length, and a little more.
const PARSES_OF_WHOLE: usize = 20;
const LEAST_BUDGET_BYTES: usize = 2 << 20;
/// What starting a parse costs, in bytes of text that take as long.
const COST_OF_PARSE: usize = 256;

/// Gives a text's blocks, if it parses.
pub type Parse<'a> = dyn FnMut(&str) -> Option<Vec<Block>> + 'a;

#[derive(Default)]
pub struct Salvaged {
    pub blocks: Vec<Block>,
    pub unread_bytes: usize,
}

pub fn salvage(
    text: &str,
    grammar: Grammar,
    parse: &mut Parse<'_>,
    give_up: &dyn Fn() -> bool,
) -> Salvaged {
    let lines = Lines::new(text);
    let all_lines = 0..lines.count();
    let mut salvager = Salvager {
        lines,
        grammar,
        parse,
        give_up,
        budget_bytes: LEAST_BUDGET_BYTES + PARSES_OF_WHOLE * text.len(),
    };
    salvager.read_sections(all_lines, &Context::default())
}

/// The text that goes around a section so that it parses as it would in its place.
#[derive(Default)]
struct Context {
    /// The headings of the blocks that the section is in.
    before: String,
    /// The brackets that close those blocks.
    after: String,
    depth: usize,
}

struct Salvager<'a, 'p> {
    lines: Lines<'a>,
    grammar: Grammar,
    parse: &'a mut Parse<'p>,
    give_up: &'a dyn Fn() -> bool,
    /// How much more text may be parsed. The limit is not on time, so that every machine reads the same.
    budget_bytes: usize,
}

impl Salvager<'_, '_> {
    fn read_sections(&mut self, within: Range<usize>, context: &Context) -> Salvaged {
        let sections = sections::sections(&self.lines, within, self.grammar);
        let mut salvaged = Salvaged::default();
        let mut next = 0;
        while next < sections.len() {
            if let Some((count, blocks)) = self.read_fewest(&sections[next..], context) {
                salvaged.blocks.extend(blocks);
                next += count;
                continue;
            }
            let inside = self.read_broken(sections[next].clone(), context);
            salvaged.blocks.extend(inside.blocks);
            salvaged.unread_bytes += inside.unread_bytes;
            next += 1;
        }
        salvaged
    }

    /// Reads as few of the first sections as parse together, and gives their count and their blocks.
    fn read_fewest(
        &mut self,
        sections: &[Range<usize>],
        context: &Context,
    ) -> Option<(usize, Vec<Block>)> {
        let start = sections[0].start;
        for (count, last) in (1..=MAX_JOINED_SECTIONS).zip(sections) {
            if let Some(blocks) = self.read_lines(start..last.end, context) {
                return Some((count, blocks));
            }
        }
        None
    }

    /// Looks for functions inside a section that does not parse.
    fn read_broken(&mut self, section: Range<usize>, context: &Context) -> Salvaged {
        let unread = Salvaged {
            blocks: Vec::new(),
            unread_bytes: self.lines.text(section.clone()).len(),
        };
        let opened = sections::open(&self.lines, section, self.grammar);
        let Some(Opened { heading, body }) = opened.filter(|_| context.depth < MAX_DEPTH) else {
            return unread;
        };
        let heading = self.lines.text(heading);
        let inner = Context {
            before: format!("{}{heading}", context.before),
            after: sections::closing_line(heading, self.grammar) + &context.after,
            depth: context.depth + 1,
        };
        let Some(enclosing) = self.parse_empty_body(&inner) else {
            return unread;
        };
        let inside = self.read_sections(body, &inner);
        // A function that has no score is unread, even where its statements parse one by one.
        let is_function = enclosing.iter().any(|block| !block.is_class);
        if is_function || inside.blocks.is_empty() {
            return Salvaged {
                blocks: inside.blocks,
                ..unread
            };
        }
        inside
    }

    /// The blocks that the headings themselves open, if the headings parse.
    fn parse_empty_body(&mut self, context: &Context) -> Option<Vec<Block>> {
        if self.grammar != Grammar::Python {
            return self.parse_in(context, "");
        }
        // A Python block needs a statement, which must be indented more than any heading.
        let statement = format!("{}pass\n", "\t".repeat(32));
        self.parse_in(context, &statement)
    }

    /// The blocks that begin in these lines, with their lines in the whole file.
    fn read_lines(&mut self, indexes: Range<usize>, context: &Context) -> Option<Vec<Block>> {
        let mut blocks = self.parse_in(context, self.lines.text(indexes.clone()))?;
        let lines_before = context.before.lines().count() as u32;
        blocks.retain(|block| block.line > lines_before);
        for block in &mut blocks {
            block.line = block.line - lines_before + indexes.start as u32;
        }
        Some(blocks)
    }

    fn parse_in(&mut self, context: &Context, code: &str) -> Option<Vec<Block>> {
        let cost = COST_OF_PARSE + context.before.len() + code.len();
        self.budget_bytes = self.budget_bytes.checked_sub(cost)?;
        if (self.give_up)() {
            return None;
        }
        (self.parse)(&format!("{}{code}\n{}", context.before, context.after))
    }
}
