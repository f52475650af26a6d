//! Which tokens are decisions in the body of a C or C++ function.

use super::{
    code::Code,
    token::{Family, Kind},
};

/// How many tokens a look back for the start of a type or a list may pass.
const MAX_LOOK_BACK: usize = 100;

pub fn is_decision(code: &Code<'_>, at: usize) -> bool {
    let is_cpp = code.family == Family::Cpp;
    match code.text(at) {
        b"if" | b"for" | b"while" | b"case" | b"?" | b"||" => true,
        b"catch" => is_cpp && code.text(at + 1) == b"(",
        // With no value before it, it takes the address of a label.
        b"&&" => follows_value(code, at) && !(is_cpp && is_reference(code, at)),
        b"and" | b"or" => is_cpp && follows_value(code, at) && precedes_value(code, at),
        _ => false,
    }
}

fn follows_value(code: &Code<'_>, at: usize) -> bool {
    match code.text_before(at) {
        b"return" | b"goto" => false,
        b"++" | b"--" | b">" | b"..." => true,
        _ => matches!(
            code.kind(at.wrapping_sub(1)),
            Some(Kind::Word | Kind::Literal | Kind::Close)
        ),
    }
}

fn precedes_value(code: &Code<'_>, at: usize) -> bool {
    !matches!(
        code.text(at + 1),
        b")" | b"]" | b"," | b">" | b";" | b"=" | b"{" | b"->" | b"override" | b"final"
    )
}

/// Whether a `&&` is part of a type, as in `Item&& item`.
fn is_reference(code: &Code<'_>, at: usize) -> bool {
    let follows_type = matches!(
        code.text_before(at),
        b"auto" | b"bool" | b"char" | b"const" | b"double" | b"float" | b"int" | b"long"
    );
    // In `value() && noexcept {`, it says which objects a method is for.
    let qualifies_method = code.text(at + 1) == b"noexcept" && code.text(at + 2) != b"(";
    if follows_type || qualifies_method || !precedes_value(code, at) {
        return true;
    }
    // In `(a && ...)`, the dots fold a pack of values.
    if code.text(at + 1) == b"..." && code.is_word(at + 2) {
        return true;
    }
    if !code.is_word(at + 1) {
        return false;
    }
    match code.text(at + 2) {
        b"=" => true,
        b"," | b")" | b":" => is_declared_in_list(code, at),
        _ => false,
    }
}

/// Whether the token is among a lambda's parameters, or is in the first part of a `for`.
fn is_declared_in_list(code: &Code<'_>, token: usize) -> bool {
    let mut at = token;
    for _ in 0..MAX_LOOK_BACK {
        match code.text_before(at) {
            b"(" => return starts_declarations(code, at - 1),
            b")" | b"]" => at = code.partner(at - 1),
            b"" | b";" | b"{" | b"}" | b"[" | b"?" | b"=" => return false,
            _ => at -= 1,
        }
    }
    false
}

fn starts_declarations(code: &Code<'_>, parenthesis: usize) -> bool {
    let after = code.text(code.after(parenthesis));
    let precedes_body = matches!(after, b"{" | b"->" | b"mutable" | b"noexcept");
    match code.text_before(parenthesis) {
        b"for" | b"catch" => true,
        b"]" | b">" => precedes_body,
        _ => false,
    }
}
