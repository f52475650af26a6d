//! The lexer's position in a file, and how it reads what holds no other tokens: comments, numbers
//! and plain strings.

use super::{
    fault::{Fault, Step},
    token::{Kind, Token},
};

pub struct Lexer<'a> {
    pub text: &'a [u8],
    /// The offset of the next byte to read.
    pub at: usize,
    /// How many f-string fields are open.
    pub fields: u32,
    pub tokens: &'a mut Vec<Token>,
}

/// A string that has been opened.
#[derive(Clone, Copy)]
pub struct Literal<'a> {
    /// One quote or three.
    pub quotes: &'a [u8],
    pub is_raw: bool,
    /// Whether it is an f-string or a t-string.
    pub has_fields: bool,
    /// The fault to give if it never closes.
    pub unclosed: Fault,
}

impl<'a> Lexer<'a> {
    /// Adds a token that starts here, and moves `length` bytes on.
    pub fn push(&mut self, kind: Kind, length: usize) {
        self.tokens.push(Token {
            kind,
            start: self.at as u32,
        });
        self.at += length;
    }

    /// The byte this far ahead, or 0 past the end.
    pub fn peek(&self, ahead: usize) -> u8 {
        self.text.get(self.at + ahead).copied().unwrap_or(0)
    }

    /// Whether these bytes come next.
    pub fn sees(&self, bytes: &[u8]) -> bool {
        self.rest().starts_with(bytes)
    }

    pub fn rest(&self) -> &[u8] {
        self.text.get(self.at..).unwrap_or_default()
    }

    pub fn fault(&self) -> Fault {
        Fault::Syntax(self.at as u32)
    }

    pub fn skip_comment(&mut self) {
        self.at += memchr::memchr(b'\n', self.rest()).unwrap_or(self.rest().len());
    }

    /// A keyword may follow with no space, as in `1if x else 2`, so this takes only what a number
    /// can hold.
    pub fn number(&mut self) {
        self.push(Kind::Constant, 0);
        let decimal = |byte: u8| byte.is_ascii_digit() || byte == b'_';
        if self.peek(0) == b'0' && b"xXoObB".contains(&self.peek(1)) {
            self.at += 2;
            self.skip_while(|byte| byte.is_ascii_hexdigit() || byte == b'_');
        } else {
            self.skip_while(decimal);
            if self.peek(0) == b'.' {
                self.at += 1;
                self.skip_while(decimal);
            }
            let sign = usize::from(matches!(self.peek(1), b'+' | b'-'));
            if matches!(self.peek(0), b'e' | b'E') && self.peek(1 + sign).is_ascii_digit() {
                self.at += 1 + sign;
                self.skip_while(decimal);
            }
        }
        // An imaginary number ends in `j`, and a long one of Python 2 in `l`.
        self.at += usize::from(b"jJlL".contains(&self.peek(0)));
    }

    /// Reads the `prefix` and the opening quotes of the string that starts here.
    pub fn open_string(&mut self, prefix: &[u8]) -> Literal<'a> {
        let unclosed = self.fault();
        self.push(Kind::String, prefix.len());
        let is_triple = self.peek(0) == self.peek(1) && self.peek(0) == self.peek(2);
        let quote_count = if is_triple { 3 } else { 1 };
        let quotes = &self.text[self.at..][..quote_count];
        self.at += quote_count;
        let has = |letter| prefix.iter().any(|byte| byte.eq_ignore_ascii_case(&letter));
        Literal {
            quotes,
            is_raw: has(b'r'),
            has_fields: has(b'f') || has(b't'),
            unclosed,
        }
    }

    /// Reads a string without fields to its closing quotes.
    pub fn plain_string(&mut self, literal: Literal<'_>) -> Step {
        let Literal {
            quotes, unclosed, ..
        } = literal;
        // A line's end matters only in a string with single quotes.
        let line_end = if quotes.len() == 1 { b'\n' } else { quotes[0] };
        loop {
            self.at += memchr::memchr3(quotes[0], b'\\', line_end, self.rest()).ok_or(unclosed)?;
            match self.peek(0) {
                b'\\' => self.at += 2,
                b'\n' => return Err(unclosed),
                _ if quotes.len() == 1 || self.sees(quotes) => {
                    self.at += quotes.len();
                    return Ok(());
                }
                _ => self.at += 1,
            }
        }
    }

    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) {
        while wanted(self.peek(0)) {
            self.at += 1;
        }
    }
}
