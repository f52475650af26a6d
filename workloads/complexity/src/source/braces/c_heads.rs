//! Tells what a `{` opens in C and C++, from the tokens of its declaration that come before it.
//!
//! Macros are not expanded. They may stand before and after a function's name, with or without
//! arguments, and are told from it by their capital letters.

use std::ops::Range;

use super::{
    c_names::{class_name, name_before, operator_end, qualified_start},
    code::Code,
    token::{Family, Kind},
};

pub enum Head {
    /// A function, with the tokens of its name.
    Function(Range<usize>),
    /// A class, a struct or a union, with the tokens of its name.
    Class(Range<usize>),
    /// Braces that hold more declarations, as those of a namespace do.
    Scope,
    /// An initialiser or an enum.
    Value,
    /// The braces are part of the head, as in `Point() : x{0} {}`.
    Unfinished,
}

/// What one pass over a head finds, outside its brackets.
#[derive(Default)]
struct Parts {
    /// The last `class`, `struct`, `union` or `enum`.
    key: Option<usize>,
    /// What could be a function's name, since parentheses follow it.
    names: Vec<Range<usize>>,
    /// The `:` before a constructor's initialisers or a class's bases.
    colon: Option<usize>,
    /// The `=` before a variable's value.
    equals: Option<usize>,
    is_namespace: bool,
}

pub fn is_class_key(word: &[u8]) -> bool {
    matches!(word, b"class" | b"struct" | b"union")
}

/// Classifies a head that is not empty. Its brace is the token after it.
pub fn classify(code: &Code<'_>, head: Range<usize>) -> Head {
    let brace = head.end;
    if is_inside_head(code, brace) {
        return Head::Unfinished;
    }
    let parts = Parts::of(code, head.clone());
    let is_linkage =
        code.kind(brace - 1) == Some(Kind::Literal) && code.text_before(brace - 1) == b"extern";
    if parts.is_namespace || is_linkage {
        return Head::Scope;
    }
    if let Some(equals) = parts.equals {
        // An initialiser has no statements, but a lambda has. It takes its variable's name.
        let is_lambda = has_statements(code, brace) && code.follows_word(equals);
        return if is_lambda {
            Head::Function(equals - 1..equals)
        } else {
            Head::Value
        };
    }
    if let Some(name) = parts.function_name(code, brace) {
        let precedes_more = matches!(code.text(code.after(brace)), b"," | b"{" | b"...");
        if parts.colon.is_some() && precedes_more {
            return Head::Unfinished;
        }
        return Head::Function(name);
    }
    match parts.key {
        Some(key) if code.text(key) == b"enum" || code.text_before(key) == b"enum" => Head::Value,
        Some(_) if code.family == Family::C => Head::Scope,
        Some(key) => Head::Class(class_name(code, key + 1..parts.colon.unwrap_or(brace))),
        None => macro_head(code, brace),
    }
}

/// Whether the braces belong to a constraint or to a template's argument.
fn is_inside_head(code: &Code<'_>, brace: usize) -> bool {
    let mut before = brace;
    if code.text_before(brace) == b")" {
        before = code.partner(brace - 1);
    }
    let is_constraint = code.text_before(before) == b"requires"
        && matches!(code.text_before(before - 1), b"requires" | b"&&" | b"||");
    is_constraint || matches!(code.text(code.after(brace)), b">" | b"&&" | b"||")
}

/// A head without parentheses may be a macro that stands for a function's head, or for a namespace's.
pub fn macro_head(code: &Code<'_>, brace: usize) -> Head {
    if !has_statements(code, brace) {
        return Head::Scope;
    }
    let start = brace - usize::from(code.follows_word(brace));
    Head::Function(start..brace)
}

fn has_statements(code: &Code<'_>, brace: usize) -> bool {
    let keywords: [&[u8]; 6] = [b"if", b"for", b"while", b"do", b"switch", b"return"];
    code.find(code.inside(brace), &keywords).is_some()
}

impl Parts {
    fn of(code: &Code<'_>, head: Range<usize>) -> Self {
        let is_cpp = code.family == Family::Cpp;
        let mut parts = Self::default();
        let mut at = head.start;
        while code.siblings(at..head.end).next().is_some() {
            let mut next = code.after(at);
            match code.text(at) {
                // A C header may name a struct with one of C++'s keywords.
                b"namespace" | b"operator" | b"class"
                    if matches!(code.text_before(at), b"struct" | b"union") => {}
                b"namespace" if is_cpp => parts.is_namespace = true,
                b"struct" | b"union" | b"enum" => parts.key = Some(at),
                b"class" if is_cpp => parts.key = Some(at),
                b"operator" if is_cpp => {
                    let end = operator_end(code, at..head.end);
                    parts.names.push(qualified_start(code, head.start, at)..end);
                    next = code.after(end);
                }
                b"<" => {
                    let end = code.after_angles(at..head.end);
                    next = end
                        .or_else(|| after_template(code, at..head.end))
                        .unwrap_or(next);
                }
                b"(" => parts.names.extend(name_before(code, head.start, at)),
                b"=" => {
                    parts.equals = Some(at);
                    break;
                }
                // With no function or class before it, it ends a label. A macro may stand for `private`.
                b":" if !parts.names.is_empty() || parts.key.is_some() => {
                    parts.colon = Some(at);
                    break;
                }
                // What follows these is a result's type or a constraint, and no name.
                b"->" | b"requires" if !parts.names.is_empty() && ends_parameters(code, at) => {
                    break;
                }
                _ => {}
            }
            at = next;
        }
        parts
    }

    fn function_name(&self, code: &Code<'_>, brace: usize) -> Option<Range<usize>> {
        let is_possible = |name: &&Range<usize>| match self.key {
            // After `struct`, a function's name needs the type's name before it.
            Some(key) => name.start > key + 1 && !self.is_class_macro(code, name, brace),
            None => true,
        };
        let is_plain = |name: &&Range<usize>| !is_like_macro(code, name);
        let possible = self.names.iter().filter(is_possible);
        let plain = possible.clone().filter(is_plain);
        let name = first_on_last_line(code, plain.collect());
        name.or_else(|| first_on_last_line(code, possible.collect()))
            .cloned()
    }

    /// Whether this is the macro in `struct EXPORTED ALIGNED(8) Point {`.
    fn is_class_macro(&self, code: &Code<'_>, name: &Range<usize>, brace: usize) -> bool {
        let last = self.colon.unwrap_or(brace) - 1;
        let ends_in_name = code.is_word(last) && !matches!(code.text(last), b"const" | b"noexcept");
        let returns_pointer = matches!(code.text_before(name.start), b"*" | b"&");
        // A function may return a `struct Point`, but hardly a `class Point`.
        let follows_class = self.key.is_some_and(|key| code.text(key) == b"class");
        ends_in_name && !returns_pointer && (follows_class || is_like_macro(code, name))
    }
}

/// The index after a template's parameters whose angles do not pair, as in `template <bool Small = N < 8>`.
/// They end at the first `>` after the last default that a word follows.
fn after_template(code: &Code<'_>, rest: Range<usize>) -> Option<usize> {
    if code.text_before(rest.start) != b"template" {
        return None;
    }
    let starts_default = |&at: &usize| code.text(at) == b"=" && code.text_before(at) != b"operator";
    let last_default = code.siblings(rest.clone()).filter(starts_default).last();
    let mut tokens = code.siblings(last_default.unwrap_or(rest.start)..rest.end);
    let end = tokens.find(|&at| code.text(at) == b">" && code.is_word(at + 1))?;
    Some(end + 1)
}

/// Whether a function's parameters come before this token, with perhaps some words between.
fn ends_parameters(code: &Code<'_>, at: usize) -> bool {
    matches!(
        code.text_before(at),
        b")" | b"const" | b"noexcept" | b"&" | b"&&"
    )
}

/// Chooses the last name that does not directly follow parentheses on its line: `TEST` in `TEST(a, b) SLOW(1)`.
fn first_on_last_line<'n>(
    code: &Code<'_>,
    names: Vec<&'n Range<usize>>,
) -> Option<&'n Range<usize>> {
    let follows_on_line =
        |name: &Range<usize>| code.text_before(name.start) == b")" && !code.starts_line(name.start);
    let leading = names.iter().rfind(|name| !follows_on_line(name));
    leading.or(names.last()).copied()
}

/// Whether a name is in capitals, or is an annotation after the parameters, such as `__releases(lock)`.
fn is_like_macro(code: &Code<'_>, name: &Range<usize>) -> bool {
    let is_one_word = name.len() == 1;
    let is_annotation =
        code.text(name.start).starts_with(b"_") && code.text_before(name.start) == b")";
    is_one_word && (code.is_in_capitals(name.start) || is_annotation)
}
