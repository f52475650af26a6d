//! String literals, and the expressions inside f-strings, which count towards a score.

use super::{Fault, MAX_DEPTH, Step, lexer::Lexer, token::Kind};

#[derive(Clone, Copy)]
struct Literal<'a> {
    /// One quote or three.
    quotes: &'a [u8],
    raw: bool,
    unclosed: Fault,
}

impl Lexer<'_> {
    /// Reads the string that starts here with `prefix`.
    pub fn string(&mut self, prefix: &[u8]) -> Step {
        let unclosed = self.fault();
        self.push(Kind::String, prefix.len());
        let triple = self.peek(0) == self.peek(1) && self.peek(0) == self.peek(2);
        let quotes = &self.text[self.at..][..if triple { 3 } else { 1 }];
        self.at += quotes.len();
        let has = |letter| prefix.iter().any(|byte| byte.eq_ignore_ascii_case(&letter));
        let literal = Literal {
            quotes,
            raw: has(b'r'),
            unclosed,
        };
        if has(b'f') || has(b't') {
            self.formatted(literal, false)
        } else {
            self.plain(literal)
        }
    }

    fn plain(
        &mut self,
        Literal {
            quotes, unclosed, ..
        }: Literal<'_>,
    ) -> Step {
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

    /// Reads an f-string to its closing quotes or, `in_format`, a field's format to its closing brace.
    fn formatted(&mut self, literal: Literal<'_>, in_format: bool) -> Step {
        loop {
            self.at += match (self.peek(0), self.peek(1)) {
                (0, _) => return Err(literal.unclosed),
                (b'\n', _) if literal.quotes.len() == 1 && !in_format => {
                    return Err(literal.unclosed);
                }
                (b'\\', b'N') if !literal.raw && self.peek(2) == b'{' => {
                    1 + memchr::memchr(b'}', self.rest()).ok_or(literal.unclosed)?
                }
                (b'\\', b'{' | b'}') => 1,
                (b'\\', _) => 2,
                (b'{', b'{') | (b'}', b'}') if !in_format => 2,
                (b'{', _) => self.field(literal).map(|()| 0)?,
                (b'}', _) => return if in_format { Ok(()) } else { Err(self.fault()) },
                (b'"' | b'\'', _) if self.sees(literal.quotes) => {
                    self.at += literal.quotes.len();
                    return if in_format { Err(self.fault()) } else { Ok(()) };
                }
                _ => 1,
            };
        }
    }

    /// Reads `{expression!conversion:format}`.
    fn field(&mut self, literal: Literal<'_>) -> Step {
        self.fields += 1;
        if self.fields > MAX_DEPTH {
            return Err(Fault::TooDeep(self.at as u32));
        }
        self.push(Kind::FieldOpen, 1);
        self.logical_line()?;
        self.push(Kind::FieldClose, 0);
        if self.peek(0) == b'!' && b"rsa".contains(&self.peek(1)) {
            self.at += 2;
            self.at += self.rest().len() - self.rest().trim_ascii_start().len();
        }
        if self.peek(0) == b':' {
            self.formatted(literal, true)?;
        }
        if self.peek(0) != b'}' {
            return Err(self.fault());
        }
        self.at += 1;
        self.fields -= 1;
        Ok(())
    }
}
