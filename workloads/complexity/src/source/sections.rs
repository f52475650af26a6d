//! Splits source code by its indentation, which stays right when its syntax does not.

use std::ops::Range;

use super::{language::Grammar, lines::Lines};

/// A section's heading is at most this long.
const MAX_HEADING_LINES: usize = 20;
/// A line that starts with one of these goes on with the statement before it, or is a comment.
const CONTINUING_SIGNS: [&str; 8] = ["}", ")", "]", "{", "#", "//", "/*", "*"];
const CONTINUING_WORDS: [&str; 6] = ["else", "elif", "except", "catch", "finally", "where"];

/// A section that opens a block, such as a class. Both ranges are of lines.
pub struct Opened {
    pub heading: Range<usize>,
    pub body: Range<usize>,
}

/// Splits lines into sections. Each is a statement or a declaration, with all that is indented under it.
pub fn sections(lines: &Lines<'_>, within: Range<usize>, grammar: Grammar) -> Vec<Range<usize>> {
    let mut sections = Vec::new();
    let mut start = within.start;
    let mut section_indent = None;
    for index in within.clone() {
        let line = lines.line(index);
        if !can_start_section(line, grammar) {
            continue;
        }
        if section_indent.is_some_and(|level| indent(line) > level) {
            continue;
        }
        if section_indent.is_some() {
            sections.push(start..index);
            start = index;
        }
        section_indent = Some(indent(line));
    }
    sections.push(start..within.end);
    sections
}

/// The heading and the body of a section, if it opens a block. The body lacks the line that closes it.
pub fn open(lines: &Lines<'_>, section: Range<usize>, grammar: Grammar) -> Option<Opened> {
    let starts_section = |index: &usize| can_start_section(lines.line(*index), grammar);
    let first = section.clone().find(starts_section)?;
    let opener = if grammar == Grammar::Python { ':' } else { '{' };
    let opens_block =
        |index: &usize| without_comment(lines.line(*index), grammar).ends_with(opener);
    let last = (first..section.end)
        .take(MAX_HEADING_LINES)
        .find(opens_block)?;

    let closes_block = |index: &usize| {
        let line = lines.line(*index);
        line.trim_start().starts_with('}') && indent(line) <= indent(lines.line(first))
    };
    let end = (last + 1..section.end).rfind(closes_block);
    Some(Opened {
        heading: first..last + 1,
        body: last + 1..end.unwrap_or(section.end),
    })
}

/// The brackets that close those that a heading leaves open, as a line.
pub fn closing_line(heading: &str, grammar: Grammar) -> String {
    let mut closers = Vec::new();
    for line in heading.lines() {
        for character in without_comment(line, grammar).chars() {
            match character {
                '(' => closers.push(')'),
                '[' => closers.push(']'),
                '{' => closers.push('}'),
                ')' | ']' | '}' => drop(closers.pop()),
                _ => {}
            }
        }
    }
    closers.into_iter().rev().chain(['\n']).collect()
}

fn can_start_section(line: &str, grammar: Grammar) -> bool {
    let code = line.trim();
    let first_word = code
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .next();
    let is_continuation = CONTINUING_SIGNS.iter().any(|sign| code.starts_with(sign))
        || first_word.is_some_and(|word| CONTINUING_WORDS.contains(&word));
    // A label, such as `public:`, is often indented less than the code around it.
    let is_label = grammar != Grammar::Python && without_comment(code, grammar).ends_with(':');
    !code.is_empty() && !is_continuation && !is_label
}

fn indent(line: &str) -> usize {
    let blanks = line.chars().take_while(|c| matches!(c, ' ' | '\t'));
    blanks.map(|blank| if blank == '\t' { 8 } else { 1 }).sum()
}

fn without_comment(line: &str, grammar: Grammar) -> &str {
    let marker = if grammar == Grammar::Python {
        "#"
    } else {
        "//"
    };
    let code = line.split_once(marker).map_or(line, |(code, _)| code);
    code.trim_end()
}
