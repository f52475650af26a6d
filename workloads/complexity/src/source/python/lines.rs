//! Splits Python into tokens, a logical line at a time.
//!
//! The expressions inside f-strings count towards a score, so each is read as a line of its own.

use super::{
    fault::{Fault, MAX_DEPTH, Step},
    lexer::{Lexer, Literal},
    token::{Kind, Token, word},
};

/// As in Python 2, which let tabs and spaces mix. Python 3 accepts only files where the width does
/// not matter.
const TAB_COLUMNS: usize = 8;

/// Replaces `tokens` with those of `text`. The last is always [`Kind::End`].
pub fn tokenize(text: &[u8], tokens: &mut Vec<Token>) -> Step {
    tokens.clear();
    let mut lexer = Lexer {
        text,
        at: 0,
        fields: 0,
        tokens,
    };
    let mut indents = vec![0];
    while let Some(column) = lexer.next_line() {
        lexer.indent(&mut indents, column)?;
        let before = lexer.tokens.len();
        lexer.logical_line()?;
        if lexer.tokens.len() > before {
            lexer.push(Kind::Newline, 0);
        }
    }
    lexer.indent(&mut indents, 0)?;
    lexer.push(Kind::End, 0);
    Ok(())
}

impl Lexer<'_> {
    /// Moves to the first token of the next line that has one, and gives its column.
    fn next_line(&mut self) -> Option<usize> {
        let mut column = 0;
        loop {
            match self.text.get(self.at)? {
                b' ' => column += 1,
                b'\t' => column += TAB_COLUMNS - column % TAB_COLUMNS,
                b'\n' | b'\x0c' => column = 0,
                b'#' => {
                    self.skip_comment();
                    continue;
                }
                _ => return Some(column),
            }
            self.at += 1;
        }
    }

    /// Opens or closes blocks until the innermost of `indents` is `column`.
    fn indent(&mut self, indents: &mut Vec<usize>, column: usize) -> Step {
        if indents.last() < Some(&column) {
            indents.push(column);
            self.push(Kind::Indent, 0);
        }
        while indents.pop_if(|indent| *indent > column).is_some() {
            self.push(Kind::Dedent, 0);
        }
        if indents.last() == Some(&column) {
            Ok(())
        } else {
            Err(self.fault())
        }
    }

    /// Reads to the end of a logical line or, in an f-string, to the end of a field's expression.
    fn logical_line(&mut self) -> Step {
        let text = self.text;
        let mut brackets = 0u32;
        while let Some(&byte) = text.get(self.at) {
            match byte {
                b' ' | b'\t' | b'\x0c' => self.at += 1,
                b'a'..=b'z' | b'A'..=b'Z' | b'_' | 0x80.. => {
                    let word = word(&text[self.at..]);
                    let quoted = matches!(text.get(self.at + word.len()), Some(b'"' | b'\''));
                    if quoted && is_string_prefix(word) {
                        self.string(word)?;
                    } else {
                        self.push(Kind::of_word(word), word.len());
                    }
                }
                b'\n' if brackets == 0 && self.fields == 0 => break,
                b'\n' => self.at += 1,
                b'"' | b'\'' => self.string(b"")?,
                b'#' => self.skip_comment(),
                b'\\' if self.peek(1) == b'\n' => self.at += 2,
                b'0'..=b'9' => self.number(),
                b'.' if self.peek(1).is_ascii_digit() => self.number(),
                b'}' | b':' | b'!' if self.fields > 0 && brackets == 0 && !self.sees(b"!=") => {
                    break;
                }
                b'(' | b'[' | b'{' => {
                    brackets += 1;
                    self.push(bracket(byte), 1);
                }
                b')' | b']' | b'}' => {
                    brackets = brackets.checked_sub(1).ok_or(self.fault())?;
                    self.push(bracket(byte), 1);
                }
                _ => {
                    let (kind, length) =
                        Kind::of_punctuation(&text[self.at..]).ok_or(self.fault())?;
                    self.push(kind, length);
                }
            }
        }
        Ok(())
    }

    /// Reads the string that starts here with `prefix`.
    fn string(&mut self, prefix: &[u8]) -> Step {
        let literal = self.open_string(prefix);
        if literal.has_fields {
            self.formatted(literal, false)
        } else {
            self.plain_string(literal)
        }
    }

    /// Reads an f-string to its closing quotes or, `in_format`, a field's format to its closing
    /// brace.
    fn formatted(&mut self, literal: Literal<'_>, in_format: bool) -> Step {
        loop {
            let length = match (self.peek(0), self.peek(1)) {
                (0, _) => return Err(literal.unclosed),
                (b'\n', _) if literal.quotes.len() == 1 && !in_format => {
                    return Err(literal.unclosed);
                }
                // The braces of `\N{NAME}` are no field.
                (b'\\', b'N') if !literal.is_raw && self.peek(2) == b'{' => {
                    1 + memchr::memchr(b'}', self.rest()).ok_or(literal.unclosed)?
                }
                (b'\\', b'{' | b'}') => 1,
                (b'\\', _) => 2,
                (b'{', b'{') | (b'}', b'}') if !in_format => 2,
                (b'{', _) => {
                    self.field(literal)?;
                    continue;
                }
                (b'}', _) => return if in_format { Ok(()) } else { Err(self.fault()) },
                (b'"' | b'\'', _) if self.sees(literal.quotes) => {
                    self.at += literal.quotes.len();
                    return if in_format { Err(self.fault()) } else { Ok(()) };
                }
                _ => 1,
            };
            self.at += length;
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

fn is_string_prefix(word: &[u8]) -> bool {
    word.len() <= 2 && word.iter().all(|letter| b"rbuftRBUFT".contains(letter))
}

fn bracket(byte: u8) -> Kind {
    match byte {
        b'(' => Kind::ParenOpen,
        b')' => Kind::ParenClose,
        b'[' => Kind::SquareOpen,
        b']' => Kind::SquareClose,
        b'{' => Kind::CurlyOpen,
        _ => Kind::CurlyClose,
    }
}
