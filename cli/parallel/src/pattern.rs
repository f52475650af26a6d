//! The user's regular expressions, which are written for Perl and match bytes.

use std::fmt::Write;

use anyhow::anyhow;
use regex::bytes::{Regex, RegexBuilder};

use crate::messages::text;

/// Compiles the user's `pattern`, with `before` and `after` around it.
pub fn compile_between(before: &str, pattern: &[u8], after: &str) -> anyhow::Result<Regex> {
    let whole = format!("{before}{}{after}", translate(pattern));
    let regex = RegexBuilder::new(&whole).unicode(false).build();
    regex.map_err(|error| {
        let error = error.to_string();
        let last_line = error.lines().last().unwrap_or_default();
        let reason = last_line.trim_start_matches("error: ");
        anyhow!(
            "cannot use the regular expression `{}`: {reason}. Put a backslash before a character that is plain text",
            text(pattern)
        )
    })
}

pub fn compile(pattern: &[u8]) -> anyhow::Result<Regex> {
    compile_between("", pattern, "")
}

/// Rewrites what Perl and the `regex` crate spell differently.
pub fn translate(pattern: &[u8]) -> String {
    let mut translated = String::new();
    let mut rest = pattern;
    while !rest.is_empty() {
        rest = match rest {
            [b'\\', b'0'..=b'7', ..] if is_octal_escape(rest) => {
                let digits = rest[1..].iter().take(3).take_while(|d| is_octal(**d));
                let count = digits.clone().count();
                let value = digits.fold(0u8, |sum, digit| sum.wrapping_mul(8) + (digit - b'0'));
                push_literal(&mut translated, value);
                &rest[1 + count..]
            }
            [b'\\', byte, after @ ..] if !byte.is_ascii_alphanumeric() => {
                push_literal(&mut translated, *byte);
                after
            }
            [b'\\', b'h', after @ ..] => {
                translated.push_str(r"[ \t]");
                after
            }
            [b'{', after @ ..] if !after.first().is_some_and(u8::is_ascii_digit) => {
                push_literal(&mut translated, b'{');
                after
            }
            [byte, after @ ..] if byte.is_ascii() => {
                translated.push(char::from(*byte));
                after
            }
            _ => {
                push_literal(&mut translated, rest[0]);
                &rest[1..]
            }
        };
    }
    translated
}

fn is_octal(byte: u8) -> bool {
    matches!(byte, b'0'..=b'7')
}

/// `\0` and `\101` are characters, but `\1` refers to a group.
fn is_octal_escape(escape: &[u8]) -> bool {
    match escape {
        [_, b'0', ..] => true,
        [_, _, second, third, ..] => is_octal(*second) && is_octal(*third),
        _ => false,
    }
}

fn push_literal(pattern: &mut String, byte: u8) {
    write!(pattern, r"\x{byte:02X}").expect("a string takes any text");
}

/// Splits as Perl does: what the groups of the separator capture becomes fields too.
pub fn split<'a>(separator: &Regex, line: &'a [u8]) -> Vec<&'a [u8]> {
    let mut fields = Vec::new();
    let mut done = 0;
    for captures in separator.captures_iter(line) {
        let found = captures.get_match();
        if found.is_empty() && found.start() == done {
            continue;
        }
        fields.push(&line[done..found.start()]);
        let groups = captures.iter().skip(1);
        fields.extend(groups.map(|group| group.map_or(&[][..], |group| group.as_bytes())));
        done = found.end();
    }
    fields.push(&line[done..]);
    fields
}
