//! Go's functions and decisions.

use std::ops::Range;

use super::{code::Code, outline::Outline, token::Kind};

/// Scans code. Only at the top of a file can a function have a name.
pub fn scan(code: &Code<'_>, within: Range<usize>, is_top: bool, outline: &mut Outline) {
    let mut at = within.start;
    while at < within.end {
        match code.text(at) {
            b"if" | b"for" | b"case" | b"&&" | b"||" => outline.count_decisions(1),
            b"func" => {
                at = function(code, at..within.end, is_top, outline);
                continue;
            }
            b"(" | b"[" | b"{" => scan(code, code.inside(at), false, outline),
            _ => {}
        }
        at = code.after(at);
    }
}

/// Scans from the `func` that starts the range, and gives the index to go on from.
fn function(code: &Code<'_>, from: Range<usize>, is_top: bool, outline: &mut Outline) -> usize {
    let keyword = from.start;
    let end = signature_end(code, keyword + 1..from.end);
    // In `[]func(){a, b}`, the braces hold the elements of a slice.
    let is_element_type =
        matches!(code.text_before(keyword), b"]" | b"chan") && !code.starts_line(keyword);
    if code.text(end) != b"{" || code.starts_line(end) || is_element_type {
        return end;
    }
    let name = declared_name(code, keyword).filter(|_| is_top);
    let offset = code.offset(name.unwrap_or(keyword));
    let name = name.map_or(&b""[..], |name| code.text(name));
    outline.function(name, offset, |outline| {
        scan(code, code.inside(end), false, outline)
    });
    code.after(end)
}

/// The index after a function's receiver, name, parameters and results.
fn signature_end(code: &Code<'_>, within: Range<usize>) -> usize {
    let is_in_signature = |index: usize| match code.text(index) {
        _ if code.starts_line(index) => false,
        b"{" => matches!(code.text_before(index), b"struct" | b"interface"),
        b"(" | b"[" | b"." | b"*" | b"<" | b"-" => true,
        _ => code.kind(index) == Some(Kind::Word),
    };
    let signature = code.siblings(within.clone());
    let last = signature.take_while(|&it| is_in_signature(it)).last();
    last.map_or(within.start, |last| code.after(last))
}

/// The name after `func`, or after a method's receiver.
fn declared_name(code: &Code<'_>, keyword: usize) -> Option<usize> {
    let next = keyword + 1;
    if code.is_word(next) {
        return Some(next);
    }
    let name = code.after(next);
    let is_method = code.is_word(name) && code.text(name) != b"func" && code.text(name + 1) != b"{";
    let is_declaration = code.starts_line(keyword) || code.text_before(keyword) == b";";
    (is_method && is_declaration).then_some(name)
}
