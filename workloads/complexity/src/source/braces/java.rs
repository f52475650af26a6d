//! Java's methods and decisions. A lambda counts as part of the method that it is in.

use std::ops::Range;

use super::{code::Code, outline::Outline};

/// Scans the declarations of a file or of a class.
pub fn members(code: &Code<'_>, within: Range<usize>, outline: &mut Outline) {
    let mut start = within.start;
    let mut at = start;
    while at < within.end {
        let rest = at..within.end;
        let after_member = match code.text(at) {
            b";" => Some(at + 1),
            b"=" | b"default" if is_before_value(code, at) => Some(value(code, rest, outline)),
            b"{" => Some(member_with_body(code, start..at, outline)),
            _ => class(code, rest, outline),
        };
        at = after_member.unwrap_or(code.after(at));
        start = after_member.unwrap_or(start);
    }
}

/// Whether a field's value comes next, or an annotation's default. Elsewhere, `default` marks a method.
fn is_before_value(code: &Code<'_>, at: usize) -> bool {
    let is_after_method = code.text_before(at) == b")" && code.text_before(at - 1) == b"(";
    code.text(at) == b"=" || (is_after_method && !is_annotation(code, at.saturating_sub(3)))
}

/// Scans up to the next `;`, and gives the index after it.
fn value(code: &Code<'_>, rest: Range<usize>, outline: &mut Outline) -> usize {
    let end = code.find(rest.clone(), &[b";"]).unwrap_or(rest.end);
    statements(code, rest.start..end, outline);
    end + 1
}

/// Scans a method or an initialiser, whose body comes after the `heading`. It gives the index after the body.
fn member_with_body(code: &Code<'_>, heading: Range<usize>, outline: &mut Outline) -> usize {
    let body = heading.end;
    let scan = |outline: &mut Outline| statements(code, code.inside(body), outline);
    match method_name(code, heading) {
        Some(name) => outline.function(code.text(name), code.offset(name), scan),
        None => scan(outline),
    }
    code.after(body)
}

fn method_name(code: &Code<'_>, heading: Range<usize>) -> Option<usize> {
    let is_name = |&at: &usize| code.is_word(at) && !is_annotation(code, at);
    let names: Vec<_> = code.siblings(heading).filter(is_name).collect();
    if let Some(&name) = names.iter().find(|&&at| code.text(at + 1) == b"(") {
        return Some(name);
    }
    // A record's constructor may be its name alone. The heading of a module has more words.
    let is_modifier = |at: usize| {
        matches!(
            code.text(at),
            b"public" | b"protected" | b"private" | b"static"
        )
    };
    let (&last, before) = names.split_last()?;
    let is_constructor = !is_modifier(last) && before.iter().copied().all(is_modifier);
    is_constructor.then_some(last)
}

/// Whether a word is part of an annotation's name, such as `@java.lang.Deprecated`.
fn is_annotation(code: &Code<'_>, word: usize) -> bool {
    const MAX_NAME_PARTS: usize = 20;
    let mut parts = (0..=word).rev().step_by(2).take(MAX_NAME_PARTS);
    let first = parts.find(|&part| code.text_before(part) != b".");
    first.is_some_and(|first| code.text_before(first) == b"@")
}

/// Scans the class, interface, enum or record that starts the range, if one does. It gives the index after it.
fn class(code: &Code<'_>, rest: Range<usize>, outline: &mut Outline) -> Option<usize> {
    let keyword = rest.start;
    let name = keyword + 1;
    let is_class = match code.text(keyword) {
        b"class" | b"interface" | b"enum" => code.text_before(keyword) != b".",
        // `record` is also a common name for a variable.
        b"record" => matches!(code.text(name + 1), b"(" | b"<"),
        _ => false,
    };
    if !is_class || !code.is_word(name) {
        return None;
    }
    let body = code.find(rest, &[b"{", b";"])?;
    if code.text(body) != b"{" {
        return None;
    }
    outline.class(code.text(name), |outline| {
        let mut inside = code.inside(body);
        if code.text(keyword) == b"enum" {
            inside.start = enum_constants(code, inside.clone(), outline);
        }
        members(code, inside, outline);
    });
    Some(code.after(body))
}

/// Scans the constants that begin an enum, and gives the index after them. Each may have methods.
fn enum_constants(code: &Code<'_>, within: Range<usize>, outline: &mut Outline) -> usize {
    for at in code.siblings(within.clone()) {
        match code.text(at) {
            b";" => return at,
            b"(" => statements(code, code.inside(at), outline),
            b"{" => members(code, code.inside(at), outline),
            _ => {}
        }
    }
    within.end
}

/// Scans statements or an expression.
fn statements(code: &Code<'_>, within: Range<usize>, outline: &mut Outline) {
    let mut at = within.start;
    while at < within.end {
        let rest = at..within.end;
        let after_class = match code.text(at) {
            b"new" => anonymous_class(code, rest, outline),
            _ => class(code, rest, outline),
        };
        outline.count_decisions(is_decision(code, at).into());
        at = after_class.unwrap_or(at + 1);
    }
}

fn is_decision(code: &Code<'_>, at: usize) -> bool {
    match code.text(at) {
        b"if" | b"for" | b"while" | b"case" | b"catch" | b"&&" | b"||" => true,
        // In `List<? extends T>`, it stands for a type.
        b"?" => !matches!(code.text(at + 1), b">" | b"," | b"extends") && !is_super_bound(code, at),
        _ => false,
    }
}

/// Tells `? super T` from `? super.value() : 0`.
fn is_super_bound(code: &Code<'_>, at: usize) -> bool {
    code.text(at + 1) == b"super" && !matches!(code.text(at + 2), b"." | b"::")
}

/// Scans `new Type(arguments) { members }`, if that starts the range. It gives the index after it.
fn anonymous_class(code: &Code<'_>, rest: Range<usize>, outline: &mut Outline) -> Option<usize> {
    if code.text_before(rest.start) == b"::" {
        return None;
    }
    let mut siblings = code.siblings(rest.start + 1..rest.end);
    let ends_type = |&at: &usize| match code.text(at) {
        b"(" => !is_annotation(code, at - 1),
        b"[" => !code.inside(at).is_empty(),
        b"{" | b";" => true,
        _ => false,
    };
    let arguments = siblings.find(ends_type)?;
    let body = code.after(arguments);
    if code.text(arguments) != b"(" || code.text(body) != b"{" {
        return None;
    }
    statements(code, code.inside(arguments), outline);
    members(code, code.inside(body), outline);
    Some(code.after(body))
}
