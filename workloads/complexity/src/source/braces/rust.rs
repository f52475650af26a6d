//! Rust's functions and decisions. What a macro is given, or defines, is scanned as any other code.

use std::ops::Range;

use super::{code::Code, outline::Outline, token::Kind};

pub fn scan(code: &Code<'_>, within: Range<usize>, outline: &mut Outline) {
    let mut at = within.start;
    while at < within.end {
        let rest = at..within.end;
        let after_item = match code.text(at) {
            b"fn" => function(code, rest, outline),
            b"impl" | b"trait" if starts_item(code, at) => implementation(code, rest, outline),
            // An attribute's arguments are not code.
            b"#" if code.text(at + 1) == b"[" => Some(code.after(at + 1)),
            _ => {
                outline.count_decisions(decisions_at(code, rest));
                None
            }
        };
        at = after_item.unwrap_or(at + 1);
    }
}

/// The decisions that the first token of the range stands for.
fn decisions_at(code: &Code<'_>, rest: Range<usize>) -> u32 {
    let at = rest.start;
    let is_decision = match code.text(at) {
        b"if" | b"while" | b"loop" => true,
        b"for" => !binds_lifetime(code, at),
        // This is the `else` of a `let`. One after a `}` belongs to an `if`, which has been counted.
        b"else" => code.text_before(at) != b"}" && code.text(at + 1) == b"{",
        b"?" => follows_value(code, at) && !ends_repetition(code, at),
        // Without a value before them, these start a reference or a closure.
        b"&&" | b"||" => follows_value(code, at),
        b"match" => return match_arms(code, rest).saturating_sub(1),
        _ => false,
    };
    is_decision.into()
}

/// Whether a `for` is that of `for<'a>`, which is part of a type.
fn binds_lifetime(code: &Code<'_>, at: usize) -> bool {
    code.text(at + 1) == b"<" && !code.is_word(at + 2)
}

fn follows_value(code: &Code<'_>, at: usize) -> bool {
    let Some(before) = at.checked_sub(1) else {
        return false;
    };
    match code.text(before) {
        b"as" | b"async" | b"break" | b"const" | b"dyn" | b"else" | b"for" | b"if" | b"in"
        | b"let" | b"match" | b"move" | b"mut" | b"return" | b"static" | b"while" | b"yield" => {
            false
        }
        b"?" => true,
        b"]" => code.text_before(code.partner(before)) != b"#",
        _ => matches!(
            code.kind(before),
            Some(Kind::Word | Kind::Literal | Kind::Close)
        ),
    }
}

/// Whether this token comes after a macro's `$( ... )`.
fn ends_repetition(code: &Code<'_>, at: usize) -> bool {
    code.text_before(at) == b")" && code.text_before(code.partner(at - 1)) == b"$"
}

/// The arms of the `match` that starts the range. Its value may have braces too, but no `=>` is directly in those.
fn match_arms(code: &Code<'_>, rest: Range<usize>) -> u32 {
    for index in code.siblings(rest) {
        match code.text(index) {
            b";" | b"=>" => break,
            b"{" if code.text_before(index) != b"!" => {
                let inside = code.siblings(code.inside(index));
                let arms = inside.filter(|&it| code.text(it) == b"=>").count();
                if arms > 0 || code.inside(index).is_empty() {
                    return arms as u32;
                }
            }
            _ => {}
        }
    }
    0
}

/// Scans the function whose `fn` starts the range, if it has a body, and gives the index after it.
fn function(code: &Code<'_>, rest: Range<usize>, outline: &mut Outline) -> Option<usize> {
    let start = rest.start + 1;
    let name_end = match code.text(start) {
        // A macro fills the name in: `$name`, `#name`, or `[<get_ $name>]`.
        b"$" | b"#" if code.is_word(start + 1) => start + 2,
        b"[" => code.after(start),
        _ if code.is_word(start) => start + 1,
        _ => return None,
    };
    let body = body(code, name_end..rest.end)?;
    outline.function(code.text_of(start..name_end), code.offset(start), |it| {
        scan(code, code.inside(body), it)
    });
    Some(code.after(body))
}

/// The brace that ends an item's heading, unless the item ends without one.
fn body(code: &Code<'_>, rest: Range<usize>) -> Option<usize> {
    for index in code.siblings(rest) {
        match code.text(index) {
            b";" | b"=>" => return None,
            b"fn" if code.is_word(index + 1) => return None,
            // In `Array<{ N + 1 }>`, the braces hold a constant.
            b"{" if code.text_before(index) == b"<" => {}
            b"{" if code.text_before(index) == b"," && is_before_argument(code, index) => {}
            b"{" => return Some(index),
            _ => {}
        }
    }
    None
}

/// Whether more of a list of generic arguments follows this group.
fn is_before_argument(code: &Code<'_>, group: usize) -> bool {
    matches!(code.text(code.after(group)), b"," | b">")
}

/// Whether an `impl` or a `trait` is where an item may start. Elsewhere, `impl` starts a type.
fn starts_item(code: &Code<'_>, at: usize) -> bool {
    match code.text_before(at) {
        b"" | b";" | b"{" | b"}" | b"]" | b")" | b"*" | b"vis" => true,
        b"unsafe" | b"pub" | b"default" | b"auto" | b"const" => true,
        b"(" => matches!(code.text_before(at - 1), b"$" | b"!" | b"#"),
        _ => false,
    }
}

/// Scans the `impl` or `trait` that starts the range, and gives the index after it.
fn implementation(code: &Code<'_>, rest: Range<usize>, outline: &mut Outline) -> Option<usize> {
    let keyword = rest.start;
    let body = body(code, keyword + 1..rest.end)?;
    let name = if code.text(keyword) == b"trait" {
        let is_from_macro = matches!(code.text(keyword + 1), b"$" | b"#");
        keyword + 1..body.min(keyword + 2 + usize::from(is_from_macro))
    } else {
        implementing_type(code, keyword + 1..body)
    };
    outline.class(code.text_of(name), |it| scan(code, code.inside(body), it));
    Some(code.after(body))
}

/// The `Type` in the heading `<T> Trait for Type where T: Bound`.
fn implementing_type(code: &Code<'_>, heading: Range<usize>) -> Range<usize> {
    let end = code.find(heading.clone(), &[b"where"]);
    let end = end.unwrap_or(heading.end);
    let mut start = heading.start;
    if code.text(start) == b"<" {
        start = code.after_angles(start..end).unwrap_or(start);
    }
    let is_keyword = |&at: &usize| code.text(at) == b"for" && !binds_lifetime(code, at);
    let keyword = code.siblings(start..end).find(is_keyword);
    keyword.map_or(start, |keyword| keyword + 1)..end
}
