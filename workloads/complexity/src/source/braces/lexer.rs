//! Splits a file into tokens. Comments are dropped, and so are the preprocessor's lines other than its conditions.

use super::{
    literals::{self, is_word_byte},
    token::{Family, Kind, Token},
};

/// Replaces `tokens` with those of `text`.
pub fn tokenize(text: &[u8], family: Family, tokens: &mut Vec<Token>) {
    tokens.clear();
    let mut lexer = Lexer {
        text,
        family,
        at: 0,
        tokens,
    };
    lexer.run();
}

struct Lexer<'a> {
    text: &'a [u8],
    family: Family,
    /// The offset of the next byte to read.
    at: usize,
    tokens: &'a mut Vec<Token>,
}

impl<'a> Lexer<'a> {
    fn run(&mut self) {
        use Family::*;
        let family = self.family;
        // A script's first line names its interpreter.
        if self.text.starts_with(b"#!/") {
            self.at = literals::line(self.text, family);
        }
        loop {
            let rest = self.rest();
            match rest {
                [] => return,
                [b' ' | b'\t' | b'\n' | b'\x0b' | b'\x0c' | b'\x1a', ..] => self.at += 1,
                [b'0'..=b'9', ..] => self.push(Kind::Literal, literals::number(rest, family)),
                [first, ..] if is_word_byte(*first) => self.word(),
                [b'(' | b'[' | b'{', ..] => self.push(Kind::Open, 1),
                [b')' | b']' | b'}', ..] => self.push(Kind::Close, 1),
                [b'/', b'/', ..] => self.at += literals::line(rest, family),
                [b'/', b'*', ..] => self.block_comment(),
                [b'"', b'"', b'"', ..] if family == Java => {
                    self.long_literal(literals::text_block(rest))
                }
                [b'"', ..] if family == Rust => self.long_literal(literals::quoted(rest, true)),
                [b'`', ..] if family == Go => self.long_literal(literals::backticks(rest)),
                [b'\'', ..] if family == Rust => {
                    self.literal(literals::character_or_lifetime(rest))
                }
                [b'"' | b'\'', ..] => self.literal(literals::quoted(rest, false)),
                [b'#', ..] if family.has_preprocessor() => self.directive(),
                [b'$', ..] if family != Rust && family != Go => self.word(),
                [b'\\', b'u' | b'U', ..] if family != Rust && family != Go => self.word(),
                [b'\\', ..] if family.has_preprocessor() && joined_line_end(rest) > 1 => {
                    self.at += 1
                }
                _ => self.sign(),
            }
        }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    /// Adds a token that starts here, and moves past it.
    fn push(&mut self, kind: Kind, length: usize) {
        self.tokens.push(Token {
            kind,
            decisions_before: 0,
            start: self.at as u32,
            end: (self.at + length) as u32,
            partner: 0,
        });
        self.at += length;
    }

    /// Adds a literal that must end on its line. If it does not, the rest of the line is invalid.
    fn literal(&mut self, length: Option<usize>) {
        match length {
            Some(length) => self.push(Kind::Literal, length),
            None => self.push(Kind::Invalid, literals::line(self.rest(), self.family)),
        }
    }

    /// Adds a literal that may span lines. If it never ends, the rest of the file is invalid.
    fn long_literal(&mut self, length: Option<usize>) {
        match length {
            Some(length) => self.push(Kind::Literal, length),
            None => self.push(Kind::Invalid, self.rest().len()),
        }
    }

    fn block_comment(&mut self) {
        match literals::block_comment(self.rest(), self.family) {
            Some(length) => self.at += length,
            None => self.push(Kind::Invalid, self.rest().len()),
        }
    }

    /// Reads a word, or the raw string that it is the prefix of.
    fn word(&mut self) {
        let rest = self.rest();
        let mut length = 1 + literals::word(&rest[1..]);
        let allows_dollar = !matches!(self.family, Family::Rust | Family::Go);
        while allows_dollar && rest.get(length) == Some(&b'$') {
            length += 1 + literals::word(&rest[length + 1..]);
        }
        let (word, after) = rest.split_at(length);
        if !matches!(after.first(), Some(b'"' | b'#')) {
            return self.push(Kind::Word, length);
        }
        let with_prefix = |string: Option<usize>| string.map(|string| length + string);
        match (self.family, word, after) {
            // Rust's `r#match` is a name, and no keyword.
            (Family::Rust, b"r", [b'#', next, ..]) if is_word_byte(*next) => {
                self.push(Kind::Word, length + 1 + literals::word(&after[1..]))
            }
            (Family::Rust, b"r" | b"br" | b"cr", _) => {
                self.long_literal(with_prefix(literals::rust_raw_string(after)))
            }
            (Family::C | Family::Cpp, b"R" | b"LR" | b"uR" | b"UR" | b"u8R", [b'"', ..]) => {
                self.long_literal(with_prefix(literals::cpp_raw_string(after)))
            }
            _ => self.push(Kind::Word, length),
        }
    }

    fn sign(&mut self) {
        let family = self.family;
        let is_valid = match self.rest()[0] {
            b'#' | b'$' => family == Family::Rust,
            b'@' => matches!(family, Family::Rust | Family::Java),
            b'?' => family != Family::Go,
            b'`' | b'\\' => false,
            other => other.is_ascii_punctuation(),
        };
        let starts_conflict = self.rest().starts_with(b"<<<<<<< ");
        if !is_valid || starts_conflict {
            return self.push(Kind::Invalid, 1);
        }
        let length = match self.rest() {
            [b'.', b'.', b'.', ..] => 3,
            [b'&', b'&', ..] | [b'|', b'|', ..] | [b':', b':', ..] => 2,
            [b'+', b'+', ..] | [b'-', b'-', ..] | [b'<', b'<', ..] => 2,
            [b'-' | b'=', b'>', ..] | [b'=' | b'!' | b'<' | b'>', b'=', ..] => 2,
            _ => 1,
        };
        self.push(Kind::Sign, length);
    }

    /// Reads one of the preprocessor's lines, and adds a token if it starts or ends a branch.
    fn directive(&mut self) {
        let rest = self.rest();
        let (length, operators) = directive_length(rest, self.family);
        let line = rest[1..length].trim_ascii_start();
        let (name, condition) = line.split_at(literals::word(line));
        let condition = condition.trim_ascii_start();
        let is_never = condition.starts_with(b"0") && literals::word(condition) == 1;
        let (kind, decisions) = match name {
            b"if" if is_never && operators == 0 => (Kind::IfNever, 1),
            b"if" | b"ifdef" | b"ifndef" => (Kind::If, 1 + operators),
            b"elif" | b"elifdef" | b"elifndef" => (Kind::Else, 1 + operators),
            b"else" => (Kind::Else, 0),
            b"endif" => (Kind::EndIf, 0),
            _ => {
                self.at += length;
                return;
            }
        };
        self.push(kind, length);
        let token = self.tokens.last_mut().expect("the token just added");
        token.decisions_before = u16::try_from(decisions).unwrap_or(u16::MAX);
    }
}

/// The length of a preprocessor's line, with those that are joined to it, and how many `&&` and `||` it has.
fn directive_length(text: &[u8], family: Family) -> (usize, usize) {
    let mut at = 1;
    let mut operators = 0;
    loop {
        let rest = &text[at..];
        at += match rest {
            [] | [b'\n', ..] => return (at, operators),
            [b'\\', ..] => joined_line_end(rest),
            [b'/', b'/', ..] => literals::line(rest, family),
            [b'/', b'*', ..] => literals::block_comment(rest, family).unwrap_or(rest.len()),
            // The text of an `#error` may have a quote that never closes.
            [b'"' | b'\'', ..] => {
                literals::quoted(rest, false).unwrap_or_else(|| literals::line(rest, family))
            }
            [b'&', b'&', ..] | [b'|', b'|', ..] => {
                operators += 1;
                2
            }
            _ => 1,
        };
    }
}

/// The length of a backslash, with the line's end if only blanks come between them.
fn joined_line_end(text: &[u8]) -> usize {
    let blanks = text[1..].iter().take_while(|it| matches!(it, b' ' | b'\t'));
    let next = 1 + blanks.count();
    if text.get(next) == Some(&b'\n') {
        next + 1
    } else {
        1
    }
}
