//! Finds the functions of C and C++ among their declarations.

use std::ops::Range;

use super::{
    c_bodies::is_decision,
    c_heads::{Head, classify, is_class_key, macro_head},
    c_names::old_style_name,
    code::Code,
    outline::Outline,
    token::Family,
};

/// Scans the declarations of a file, a namespace or a class.
pub fn declarations(code: &Code<'_>, within: Range<usize>, outline: &mut Outline) {
    // Where the current declaration starts.
    let mut start = within.start;
    // Where the declaration after the last body starts.
    let mut after_body = within.start;
    let mut at = start;
    while at < within.end {
        let mut next = code.after(at);
        match code.text(at) {
            b";" => start = next,
            b":" if is_access_label(code.text_before(at)) => start = next,
            b"(" if wraps_definitions(code, at) => declarations(code, code.inside(at), outline),
            b"{" => {
                let head = if start == at {
                    old_style_name(code, after_body..at)
                        .map_or_else(|| macro_head(code, at), Head::Function)
                } else {
                    classify(code, start..at)
                };
                if let Some(end) = body(code, head, at, outline) {
                    next = end;
                    start = end;
                    after_body = end;
                }
            }
            _ => {}
        }
        at = next;
    }
}

/// Whether these are a macro's arguments, and have a body among them.
fn wraps_definitions(code: &Code<'_>, parenthesis: usize) -> bool {
    let is_macro = code.follows_word(parenthesis) && code.is_in_capitals(parenthesis - 1);
    is_macro && code.find(code.inside(parenthesis), &[b"{"]).is_some()
}

/// The words before a class's `:`, with those that Qt adds. They start a new declaration even after a
/// macro with arguments, where any other word's `:` would be taken for a constructor's.
fn is_access_label(word: &[u8]) -> bool {
    matches!(
        word,
        b"public" | b"protected" | b"private" | b"signals" | b"slots" | b"Q_SIGNALS" | b"Q_SLOTS"
    )
}

/// Scans the braces after a head. It gives the index after the declaration, unless that goes on.
fn body(code: &Code<'_>, head: Head, brace: usize, outline: &mut Outline) -> Option<usize> {
    let inside = code.inside(brace);
    match head {
        Head::Function(name) => return Some(function(code, name, brace, outline)),
        Head::Class(name) => outline.class(code.text_of(name), |it| declarations(code, inside, it)),
        Head::Scope => declarations(code, inside, outline),
        Head::Value => {}
        Head::Unfinished => return None,
    }
    Some(code.after(brace))
}

/// Scans a function, given the tokens of its name. It gives the index after the function.
fn function(code: &Code<'_>, name: Range<usize>, brace: usize, outline: &mut Outline) -> usize {
    let mut end = code.after(brace);
    // A function's whole body may be a `try`, whose handlers come after the brace.
    while code.text(end) == b"catch" && code.text(code.after(end + 1)) == b"{" {
        end = code.after(code.after(end + 1));
    }
    let has_parameters = code.text(name.end) == b"(";
    let after_parameters = if has_parameters {
        code.after(name.end)
    } else {
        name.end
    };
    let shown = name_from_macro(code, name.clone());
    outline.function(
        code.text_of(shown.clone()),
        code.offset(shown.start),
        |outline| {
            for at in name.end..after_parameters {
                outline.count_decisions(code.decisions_before(at));
                // Among parameters, `&&` is part of a type.
                let is_in_default = code.text(at) != b"&&" && is_decision(code, at);
                outline.count_decisions(is_in_default.into());
            }
            statements(code, after_parameters..end, outline);
        },
    );
    end
}

/// In C's `DEFINE_TEST(name) {`, the macro's one argument is the function's name. Any other name stays as it is.
fn name_from_macro(code: &Code<'_>, name: Range<usize>) -> Range<usize> {
    let argument = name.end + 1;
    let is_macro = code.family == Family::C && name.len() == 1 && code.is_in_capitals(name.start);
    let has_one_word =
        code.text(name.end) == b"(" && code.is_word(argument) && code.text(argument + 1) == b")";
    let is_old_style = code.is_word(argument + 2);
    if is_macro && has_one_word && code.text(argument) != b"void" && !is_old_style {
        argument..argument + 1
    } else {
        name
    }
}

/// Scans the statements of a function. A lambda counts as part of it.
fn statements(code: &Code<'_>, within: Range<usize>, outline: &mut Outline) {
    let mut at = within.start;
    while at < within.end {
        outline.count_decisions(code.decisions_before(at));
        outline.count_decisions(is_decision(code, at).into());
        let after_inner = inner_definition(code, at..within.end, outline);
        at = after_inner.unwrap_or(at + 1);
    }
}

/// Scans the class that starts the range inside a function, if one does. It gives the index after it.
fn inner_definition(code: &Code<'_>, rest: Range<usize>, outline: &mut Outline) -> Option<usize> {
    let key = rest.start;
    if code.family != Family::Cpp || !is_class_key(code.text(key)) {
        return None;
    }
    let brace = code.find(rest, &[b"{", b";", b"=", b"("])?;
    if code.text(brace) != b"{" {
        return None;
    }
    let head = classify(code, key..brace);
    if !matches!(head, Head::Class(_)) {
        return None;
    }
    body(code, head, brace, outline)
}
