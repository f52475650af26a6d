//! The changes that a placeholder makes to an argument, such as removing its extension.
//!
//! As in GNU parallel, removing the start of an argument that has several lines affects only one of them.

use regex::bytes::{Captures, Regex};

use crate::{bytes::Bytes, pattern::compile_between};

/// The end of an argument. As in Perl, a last line end may follow, and it is kept.
const END: &str = r"(?-U)(?P<after>\n?)\z";

#[derive(Clone, Debug)]
pub enum Edit {
    /// Removes the last so many extensions, if there are as many.
    DropExtensions(usize),
    /// Keeps only the last so many extensions, or nothing if there are fewer.
    KeepExtensions(usize),
    /// Removes all up to the last slash.
    DropFolder,
    /// Keeps what is before the last slash, or nothing if there is no slash.
    KeepFolder,
    /// What the program `dirname` prints.
    Dirname,
    /// The text for an argument that is empty or `0`.
    Default(Bytes),
    Slice {
        start: usize,
        length: usize,
    },
    /// Changes the first `limit` matches, or all of them if that is 0.
    /// What the groups `before` and `after` capture stays as it is.
    Substitute {
        pattern: Regex,
        limit: usize,
        change: Change,
    },
}

#[derive(Clone, Debug)]
pub enum Change {
    To(Bytes),
    Uppercase,
    Lowercase,
}

impl Edit {
    /// Parses what is between the braces of a `--plus` placeholder such as `{%.gz}` or `{/old/new}`.
    pub fn parse(text: &[u8]) -> anyhow::Result<Option<Self>> {
        let remove = Change::To(Vec::new());
        let (before, pattern, after, limit, change) = match text {
            [b':', b'-', default @ ..] if !default.is_empty() => {
                return Ok(Some(Self::Default(default.to_vec())));
            }
            [b':', range @ ..] => return Ok(Self::parse_slice(range)),
            [b'/', rest @ ..] => return Self::parse_replacement(rest),
            [b'#', b'#'] | [b'#', b'#', b'#', ..] => return Ok(None),
            [b'#', b'#', pattern @ ..] => ("^", pattern, "", 1, remove),
            [b'#', pattern @ ..] => ("(?U)^", pattern, "", 1, remove),
            [b'%', b'%', pattern @ ..] if text.len() > 2 => ("", pattern, END, 1, remove),
            [b'%', pattern @ ..] => ("(?P<before>.*)(?U)", pattern, END, 1, remove),
            [b'^', b'^', pattern @ ..] => ("", pattern, "", 0, Change::Uppercase),
            [b'^', pattern @ ..] => ("^(?:", pattern, ")", 1, Change::Uppercase),
            [b',', b',', pattern @ ..] => ("", pattern, "", 0, Change::Lowercase),
            [b',', pattern @ ..] => ("^(?:", pattern, ")", 1, Change::Lowercase),
            _ => return Ok(None),
        };
        if pattern.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self::Substitute {
            pattern: compile_between(before, pattern, after)?,
            limit,
            change,
        }))
    }

    fn parse_slice(range: &[u8]) -> Option<Self> {
        let range = str::from_utf8(range).ok()?;
        let (start, length) = match range.split_once(':') {
            Some((start, length)) => (start, length.parse().ok()?),
            None => (range, usize::MAX),
        };
        let start = start.parse().ok()?;
        Some(Self::Slice { start, length })
    }

    fn parse_replacement(text: &[u8]) -> anyhow::Result<Option<Self>> {
        let (before, rest, after, limit) = match text {
            [b'/', rest @ ..] => ("", rest, "", 0),
            [b'#', rest @ ..] => ("^", rest, "", 1),
            [b'%', rest @ ..] => ("", rest, END, 1),
            _ => ("", text, "", 1),
        };
        // The pattern has at least one character, which may be a slash.
        let Some(slash) = (1..rest.len()).find(|index| rest[*index] == b'/') else {
            return Ok(None);
        };
        Ok(Some(Self::Substitute {
            pattern: compile_between(before, &rest[..slash], after)?,
            limit,
            change: Change::To(rest[slash + 1..].to_vec()),
        }))
    }

    pub fn apply(&self, value: &[u8]) -> Bytes {
        match self {
            Self::DropExtensions(count) => {
                value[..extensions_start(value, *count).unwrap_or(value.len())].to_vec()
            }
            Self::KeepExtensions(count) => {
                keep_extensions(value, *count).unwrap_or_else(|| drop_last_line(value))
            }
            Self::DropFolder => drop_through_last(b'/', value).unwrap_or_else(|| value.to_vec()),
            Self::KeepFolder => match memchr::memrchr(b'/', value) {
                Some(slash) => value[..slash].to_vec(),
                None => drop_last_line(value),
            },
            Self::Dirname => dirname(value).to_vec(),
            Self::Default(default) if matches!(value, b"" | b"0") => default.clone(),
            Self::Default(_) => value.to_vec(),
            Self::Slice { start, length } => {
                value.iter().skip(*start).take(*length).copied().collect()
            }
            Self::Substitute {
                pattern,
                limit,
                change,
            } => {
                let replacement = |captures: &Captures<'_>| change.apply(captures);
                pattern.replacen(value, *limit, replacement).into_owned()
            }
        }
    }
}

impl Change {
    fn apply(&self, captures: &Captures<'_>) -> Bytes {
        let kept = |name| captures.name(name).map_or(&[][..], |kept| kept.as_bytes());
        match self {
            Self::To(text) => [kept("before"), text, kept("after")].concat(),
            Self::Uppercase => captures[0].to_ascii_uppercase(),
            Self::Lowercase => captures[0].to_ascii_lowercase(),
        }
    }
}

/// The position of the dot that starts the last `count` extensions of a file's name.
fn extensions_start(path: &[u8], count: usize) -> Option<usize> {
    let name_start = memchr::memrchr(b'/', path).map_or(0, |slash| slash + 1);
    let dot = memchr::memrchr_iter(b'.', &path[name_start..]).nth(count - 1)?;
    Some(name_start + dot)
}

fn keep_extensions(path: &[u8], count: usize) -> Option<Bytes> {
    if count == 1 {
        return drop_through_last(b'.', path);
    }
    let dot = extensions_start(path, count)?;
    Some([&path[..line_start(path, dot)], &path[dot + 1..]].concat())
}

/// In the first line that has the marker, removes all up to the last one.
fn drop_through_last(marker: u8, text: &[u8]) -> Option<Bytes> {
    let first = memchr::memchr(marker, text)?;
    let (earlier_lines, rest) = text.split_at(line_start(text, first));
    let line = &rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())];
    let last = memchr::memrchr(marker, line)?;
    Some([earlier_lines, &rest[last + 1..]].concat())
}

/// It leaves nothing of an argument that has no line end.
fn drop_last_line(text: &[u8]) -> Bytes {
    let end = text.strip_suffix(b"\n").unwrap_or(text).len();
    [&text[..line_start(text, end)], &text[end..]].concat()
}

fn line_start(text: &[u8], position: usize) -> usize {
    memchr::memrchr(b'\n', &text[..position]).map_or(0, |end| end + 1)
}

fn dirname(path: &[u8]) -> &[u8] {
    let path = without_last_slashes(path);
    match memchr::memrchr(b'/', path) {
        Some(slash) => without_last_slashes(&path[..=slash]),
        None => b".",
    }
}

/// The root folder keeps its slash.
fn without_last_slashes(mut path: &[u8]) -> &[u8] {
    while let [_, .., b'/'] = path {
        path = &path[..path.len() - 1];
    }
    path
}
