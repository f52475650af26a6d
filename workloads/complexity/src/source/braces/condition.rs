//! The condition of an `#if`, in a form that shows when two of them are opposites.

use super::literals;

pub struct Condition {
    /// Its text without blanks and parentheses, such as `definedA`.
    pub test: Vec<u8>,
    /// Whether the branch is compiled when the test is true.
    pub is_true: bool,
}

impl Condition {
    /// Reads a line such as `#ifndef A` or `#elif !defined(A)`. An `#else` has no condition.
    pub fn of(line: &[u8]) -> Option<Self> {
        let line = line[1..].trim_ascii_start();
        let (directive, rest) = line.split_at(literals::word(line));
        let before_comment = rest.split(|&byte| byte == b'/').next()?;
        let matters = |byte: &u8| !byte.is_ascii_whitespace() && !b"()".contains(byte);
        let written: Vec<u8> = before_comment.iter().copied().filter(matters).collect();
        let (test, is_true) = match (directive, &written[..]) {
            (b"else", _) => return None,
            (b"ifdef" | b"elifdef", name) => ([b"defined", name].concat(), true),
            (b"ifndef" | b"elifndef", name) => ([b"defined", name].concat(), false),
            (_, [b'!', test @ ..]) => (test.into(), false),
            (_, test) => (test.into(), true),
        };
        Some(Self { test, is_true })
    }

    pub fn negated(self) -> Self {
        Self {
            is_true: !self.is_true,
            ..self
        }
    }
}
