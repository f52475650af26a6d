//! Finds the tokens of a name in a C or C++ declaration.

use std::ops::Range;

use super::code::Code;

/// Words that parentheses follow, but that never name a function.
fn is_reserved(word: &[u8]) -> bool {
    matches!(
        word,
        b"_Alignas"
            | b"_Atomic"
            | b"_Pragma"
            | b"__asm"
            | b"__asm__"
            | b"__attribute"
            | b"__attribute__"
            | b"__declspec"
            | b"__pragma"
            | b"__typeof__"
            | b"alignas"
            | b"asm"
            | b"catch"
            | b"char"
            | b"const"
            | b"decltype"
            | b"double"
            | b"explicit"
            | b"float"
            | b"for"
            | b"if"
            | b"int"
            | b"long"
            | b"noexcept"
            | b"requires"
            | b"return"
            | b"short"
            | b"sizeof"
            | b"switch"
            | b"throw"
            | b"typeof"
            | b"unsigned"
            | b"void"
            | b"while"
    )
}

/// The name that these parentheses could be the parameters of. It starts no earlier than `start`.
pub fn name_before(code: &Code<'_>, start: usize, parenthesis: usize) -> Option<Range<usize>> {
    if code.text(code.after(parenthesis)) == b"("
        && let Some(name) = wrapped_name(code, parenthesis)
    {
        return Some(name);
    }
    let last = before_angles(code, start, parenthesis).checked_sub(1)?;
    let is_name = last >= start && code.is_word(last) && !is_reserved(code.text(last));
    is_name.then(|| qualified_start(code, start, last)..parenthesis)
}

/// The name in the first parentheses of `int (name)(int)` or of `void (*name(int))(int)`.
fn wrapped_name(code: &Code<'_>, parenthesis: usize) -> Option<Range<usize>> {
    let inside = code.inside(parenthesis);
    let end = code.find(inside.clone(), &[b"("]).unwrap_or(inside.end);
    let is_named = end > inside.start && code.is_word(end - 1);
    // In `PREFIXED(name)(int)`, a macro makes the name.
    let is_from_macro = code.follows_word(parenthesis)
        && code.offset(parenthesis - 1) + code.text_before(parenthesis).len()
            == code.offset(parenthesis)
        && code.text(inside.start) != b"*"
        && !is_reserved(code.text_before(parenthesis));
    if is_from_macro {
        return Some(parenthesis - 1..code.after(parenthesis));
    }
    is_named.then(|| qualified_start(code, inside.start, end - 1)..end)
}

/// Where `Outer<T>::~Inner` starts, given the index of its last word.
pub fn qualified_start(code: &Code<'_>, limit: usize, word: usize) -> usize {
    let mut start = word;
    if start > limit && code.text_before(start) == b"~" {
        start -= 1;
    }
    while start > limit && code.text_before(start) == b"::" {
        let after_scope = before_angles(code, limit, start - 1);
        if after_scope == limit || !code.follows_word(after_scope) {
            break;
        }
        start = after_scope - 1;
    }
    start
}

/// The index of the `<` of any template arguments that end just before `at`, or else `at`.
fn before_angles(code: &Code<'_>, limit: usize, at: usize) -> usize {
    const MAX_ARGUMENT_TOKENS: usize = 300;
    if code.text_before(at) != b">" {
        return at;
    }
    let mut depth = 0;
    for index in (limit..at).rev().take(MAX_ARGUMENT_TOKENS) {
        match code.text(index) {
            b">" => depth += 1,
            b"<" if depth == 1 => return index,
            b"<" => depth -= 1,
            _ => {}
        }
    }
    at
}

/// The index of the parameters of the `operator` that starts the range.
pub fn operator_end(code: &Code<'_>, rest: Range<usize>) -> usize {
    let keyword = rest.start;
    // The first parentheses of `operator()` are its name.
    let after_sign = code.after(keyword + 1).min(rest.end);
    let parameters = code.find(after_sign..rest.end, &[b"("]);
    parameters.unwrap_or(keyword + 1)
}

/// The name among the tokens between a class's keyword and its bases. It is empty if there is none.
pub fn class_name(code: &Code<'_>, within: Range<usize>) -> Range<usize> {
    let mut end = within.end;
    if end > within.start + 1 && code.text_before(end) == b"final" {
        end -= 1;
    }
    let after_word = before_angles(code, within.start, end);
    if after_word == within.start || !code.follows_word(after_word) {
        return end..end;
    }
    qualified_start(code, within.start, after_word - 1)..end
}

/// The name of a function in the style `name(a, b) int a; int b; {`, which ends the range.
pub fn old_style_name(code: &Code<'_>, within: Range<usize>) -> Option<Range<usize>> {
    let is_parameter_list = |&at: &usize| {
        let mut inside = code.siblings(at + 1..within.end);
        code.text(at) == b"("
            && code.follows_word(at)
            && code.is_word(code.after(at))
            && inside.all(|it| code.is_word(it) != code.follows_word(it))
    };
    let parameters = code
        .siblings(within.clone())
        .filter(is_parameter_list)
        .last()?;
    Some(parameters - 1..parameters)
}
