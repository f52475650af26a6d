//! Splitting Python into tokens: lines, indentation, names and numbers.

use super::{
    Fault, Step,
    token::{Kind, Token, word},
};

/// As in Python 2, which let tabs and spaces mix. Python 3 accepts only files where the width does not matter.
const TAB_COLUMNS: usize = 8;

pub struct Lexer<'a> {
    pub text: &'a [u8],
    pub at: usize,
    /// How many f-string fields are open.
    pub fields: u32,
    tokens: &'a mut Vec<Token>,
}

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
    /// Reads to the end of a logical line or, in an f-string, to the end of a field's expression.
    pub fn logical_line(&mut self) -> Step {
        let text = self.text;
        let mut brackets = 0u32;
        while let Some(&byte) = text.get(self.at) {
            match byte {
                b' ' | b'\t' | b'\x0c' => self.at += 1,
                b'a'..=b'z' | b'A'..=b'Z' | b'_' | 0x80.. => {
                    let word = word(&text[self.at..]);
                    let quoted = matches!(text.get(self.at + word.len()), Some(b'"' | b'\''));
                    if quoted
                        && word.len() <= 2
                        && word.iter().all(|letter| b"rbuftRBUFT".contains(letter))
                    {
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

    pub fn sees(&self, bytes: &[u8]) -> bool {
        self.rest().starts_with(bytes)
    }

    pub fn rest(&self) -> &[u8] {
        self.text.get(self.at..).unwrap_or_default()
    }

    pub fn fault(&self) -> Fault {
        Fault::Syntax(self.at as u32)
    }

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

    fn skip_comment(&mut self) {
        self.at += memchr::memchr(b'\n', self.rest()).unwrap_or(self.rest().len());
    }

    /// A keyword may follow with no space, as in `1if x else 2`, so this takes only what a number can hold.
    fn number(&mut self) {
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
        self.at += usize::from(b"jJlL".contains(&self.peek(0)));
    }

    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) {
        while wanted(self.peek(0)) {
            self.at += 1;
        }
    }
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
