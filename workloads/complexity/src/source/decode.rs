//! From a file's bytes to text that the parsers can read.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use memchr::{memchr, memmem};

use super::{block::Unreadable, language::Grammar};

/// Gives UTF-8 with no byte-order mark, whose lines end in `\n`.
///
/// Text that is not UTF-8 and declares nothing is read as Windows-1252: that may misspell a name,
/// but the keywords and punctuation that make up a score are ASCII.
pub fn text(content: &[u8], grammar: Grammar) -> Result<Cow<'_, str>, Unreadable> {
    let declared = if grammar == Grammar::Python {
        declared_encoding(content)
    } else {
        None
    };
    let (mut text, _, malformed) = declared.unwrap_or(UTF_8).decode(content);
    if malformed && Encoding::for_bom(content).is_none() {
        (text, _) = WINDOWS_1252.decode_without_bom_handling(content);
    }
    if memchr(0, text.as_bytes()).is_some() {
        return Err(Unreadable::Binary);
    }
    if memchr(b'\r', text.as_bytes()).is_some() {
        text = text.replace("\r\n", "\n").replace('\r', "\n").into();
    }
    Ok(text)
}

/// The encoding that a `coding:` comment names on one of the first two lines.
fn declared_encoding(content: &[u8]) -> Option<&'static Encoding> {
    let mut first_lines = content.split(|&byte| byte == b'\n').take(2);
    let name = first_lines.find_map(coding_name)?;
    let name = String::from_utf8_lossy(name)
        .to_lowercase()
        .replace('_', "-");
    // Python's names for the encodings in which a character's second byte can look like a
    // backslash.
    let label = match name.as_str() {
        "cp932" | "shiftjis" | "mskanji" => "shift-jis",
        "cp936" => "gbk",
        "cp950" => "big5",
        other => other,
    };
    let encoding = Encoding::for_label_no_replacement(label.as_bytes())?;
    // A comment that could be read as ASCII is not in UTF-16, whatever it says.
    Some(encoding.output_encoding())
}

/// The name after `coding:` or `coding=`, if the line is a comment.
fn coding_name(line: &[u8]) -> Option<&[u8]> {
    if !line.trim_ascii_start().starts_with(b"#") {
        return None;
    }
    let value =
        memmem::find_iter(line, b"coding").find_map(|at| match &line[at + "coding".len()..] {
            [b':' | b'=', value @ ..] => Some(value),
            _ => None,
        })?;
    let ends_name = |byte: &u8| !byte.is_ascii_alphanumeric() && !b"-_.".contains(byte);
    value.trim_ascii_start().split(ends_name).next()
}
