//! The lengths of words, comments and literals.
//!
//! Each function takes the text from the token's first byte on. It gives `None` if the token never ends.

use memchr::{memchr, memchr3, memmem};

use super::token::Family;

/// The longest delimiter that C++ allows in a raw string.
const MAX_DELIMITER_BYTES: usize = 16;

pub fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

pub fn word(text: &[u8]) -> usize {
    let end = text.iter().position(|&byte| !is_word_byte(byte));
    end.unwrap_or(text.len())
}

/// A number, in which C and C++ allow `'` between digits. An exponent's sign is left as a token of its own.
pub fn number(text: &[u8], family: Family) -> usize {
    let mut length = word(text);
    loop {
        let goes_on = match text[length..] {
            [b'.', next, ..] => next.is_ascii_digit() || !(next == b'.' || is_word_byte(next)),
            [b'\'', next, ..] => family.has_preprocessor() && next.is_ascii_alphanumeric(),
            _ => false,
        };
        if !goes_on {
            return length;
        }
        length += 1 + word(&text[length + 1..]);
    }
}

/// The rest of a line, without its newline. In C and C++, a backslash joins it to the next.
pub fn line(text: &[u8], family: Family) -> usize {
    let is_joined = |end: usize| family.has_preprocessor() && text[..end].ends_with(b"\\");
    let end = memchr::memchr_iter(b'\n', text).find(|&end| !is_joined(end));
    end.unwrap_or(text.len())
}

/// A comment in `/*` and `*/`. Only Rust's can hold others.
pub fn block_comment(text: &[u8], family: Family) -> Option<usize> {
    let mut depth = 1;
    // The offset of the first byte that is not part of an earlier `/*` or `*/`.
    let mut free = 2;
    for slash in memchr::memchr_iter(b'/', text) {
        if slash > free && text[slash - 1] == b'*' {
            depth -= 1;
            free = slash + 1;
        } else if family == Family::Rust && slash >= free && text[slash..].starts_with(b"/*") {
            depth += 1;
            free = slash + 2;
        }
        if depth == 0 {
            return Some(free);
        }
    }
    None
}

/// A string or a character, from its quote to the next one that is not escaped.
pub fn quoted(text: &[u8], may_span_lines: bool) -> Option<usize> {
    let quote = text[0];
    let mut at = 1;
    loop {
        at += memchr3(quote, b'\\', b'\n', text.get(at..)?)?;
        match text[at] {
            b'\\' => at += 2,
            b'\n' if may_span_lines => at += 1,
            b'\n' => return None,
            _ => return Some(at + 1),
        }
    }
}

/// Java's string in three quotes.
pub fn text_block(text: &[u8]) -> Option<usize> {
    let mut at = 3;
    loop {
        match text.get(at..)? {
            [b'"', b'"', b'"', ..] => return Some(at + 3),
            [b'\\', ..] => at += 2,
            _ => at += 1,
        }
    }
}

/// Go's string in backticks.
pub fn backticks(text: &[u8]) -> Option<usize> {
    Some(memchr(b'`', &text[1..])? + 2)
}

/// Rust's character, or its lifetime or label, which has no closing quote.
pub fn character_or_lifetime(text: &[u8]) -> Option<usize> {
    let name_end = 1 + word(&text[1..]);
    let is_lifetime = name_end > 1 && text.get(name_end) != Some(&b'\'');
    if is_lifetime {
        Some(name_end)
    } else {
        quoted(text, false)
    }
}

/// Rust's `#"text"#` with any number of hashes, which follows an `r`.
pub fn rust_raw_string(text: &[u8]) -> Option<usize> {
    let hashes = text.iter().position(|&byte| byte != b'#')?;
    let closing = [b"\"", &text[..hashes]].concat();
    let content = memmem::find(&text[hashes + 1..], &closing)?;
    Some(hashes + 1 + content + closing.len())
}

/// C++'s `"delimiter(text)delimiter"`, which follows an `R`.
pub fn cpp_raw_string(text: &[u8]) -> Option<usize> {
    let head = &text[..text.len().min(MAX_DELIMITER_BYTES + 2)];
    let Some(parenthesis) = memchr(b'(', head) else {
        // In C, the `R` may be a macro that stands before a plain string.
        return quoted(text, false);
    };
    let closing = [b")", &text[1..parenthesis], b"\""].concat();
    let content = memmem::find(&text[parenthesis..], &closing)?;
    Some(parenthesis + content + closing.len())
}
