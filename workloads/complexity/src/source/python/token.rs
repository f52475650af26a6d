//! Python's tokens, told apart only as far as the grammar and the score need.

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub kind: Kind,
    /// The offset of its first byte.
    pub start: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Also the words that are keywords in only some versions, such as `print` and `async`.
    Name,
    /// A number, or `...`.
    Constant,
    String,
    /// Around each expression of an f-string, which follows its `String`.
    FieldOpen,
    FieldClose,
    Newline,
    Indent,
    Dedent,
    End,

    ParenOpen,
    ParenClose,
    SquareOpen,
    SquareClose,
    CurlyOpen,
    CurlyClose,
    Backtick,
    Comma,
    Colon,
    Semicolon,
    Dot,
    Arrow,
    Assign,
    AugmentedAssign,
    Walrus,
    At,
    Star,
    DoubleStar,
    Slash,
    /// `+` or `-`.
    Sign,
    Tilde,
    /// Any operator that is only ever binary.
    Operator,

    AndOr,
    As,
    Assert,
    /// `pass`, `break` or `continue`.
    Bare,
    Class,
    Def,
    /// `del` or `global`.
    Declare,
    Elif,
    Else,
    Except,
    Finally,
    For,
    From,
    If,
    Import,
    In,
    Is,
    Lambda,
    Not,
    Raise,
    Return,
    Try,
    While,
    With,
    Yield,
}

impl Kind {
    pub fn of_word(word: &[u8]) -> Self {
        match word {
            b"and" | b"or" => Self::AndOr,
            b"as" => Self::As,
            b"assert" => Self::Assert,
            b"pass" | b"break" | b"continue" => Self::Bare,
            b"class" => Self::Class,
            b"def" => Self::Def,
            b"del" | b"global" => Self::Declare,
            b"elif" => Self::Elif,
            b"else" => Self::Else,
            b"except" => Self::Except,
            b"finally" => Self::Finally,
            b"for" => Self::For,
            b"from" => Self::From,
            b"if" => Self::If,
            b"import" => Self::Import,
            b"in" => Self::In,
            b"is" => Self::Is,
            b"lambda" => Self::Lambda,
            b"not" => Self::Not,
            b"raise" => Self::Raise,
            b"return" => Self::Return,
            b"try" => Self::Try,
            b"while" => Self::While,
            b"with" => Self::With,
            b"yield" => Self::Yield,
            _ => Self::Name,
        }
    }

    /// The operator or delimiter that starts `text`, other than a bracket, and its length.
    pub fn of_punctuation(text: &[u8]) -> Option<(Self, usize)> {
        Some(match text {
            [b',', ..] => (Self::Comma, 1),
            [b'.', b'.', b'.', ..] => (Self::Constant, 3),
            [b'.', ..] => (Self::Dot, 1),
            [b':', b'=', ..] => (Self::Walrus, 2),
            [b':', ..] => (Self::Colon, 1),
            [b'=' | b'!' | b'<' | b'>', b'=', ..] | [b'<', b'>', ..] => (Self::Operator, 2),
            [b'=', ..] => (Self::Assign, 1),
            [b'-', b'>', ..] => (Self::Arrow, 2),
            [first @ (b'*' | b'/' | b'<' | b'>'), second, b'=', ..] if first == second => {
                (Self::AugmentedAssign, 3)
            }
            [
                b'+' | b'-' | b'*' | b'/' | b'%' | b'&' | b'|' | b'^' | b'@',
                b'=',
                ..,
            ] => (Self::AugmentedAssign, 2),
            [b'*', b'*', ..] => (Self::DoubleStar, 2),
            [b'/', b'/', ..] | [b'<', b'<', ..] | [b'>', b'>', ..] => (Self::Operator, 2),
            [b'*', ..] => (Self::Star, 1),
            [b'/', ..] => (Self::Slash, 1),
            [b'+' | b'-', ..] => (Self::Sign, 1),
            [b'%' | b'&' | b'|' | b'^' | b'<' | b'>', ..] => (Self::Operator, 1),
            [b'@', ..] => (Self::At, 1),
            [b'~', ..] => (Self::Tilde, 1),
            [b';', ..] => (Self::Semicolon, 1),
            [b'`', ..] => (Self::Backtick, 1),
            _ => return None,
        })
    }

    /// Whether an expression can start with this token. A backtick could also end one.
    pub fn starts_expression(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Name | Constant | String | ParenOpen | SquareOpen | CurlyOpen | Backtick
        ) || matches!(self, Sign | Tilde | Star | Not | Lambda)
    }
}

/// Which bytes can be part of a name. All that are not ASCII can.
const IN_WORD: [bool; 256] = {
    let mut table = [true; 256];
    let mut byte = 0u8;
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
        byte += 1;
    }
    table
};

/// The name or keyword that starts `text`.
pub fn word(text: &[u8]) -> &[u8] {
    let end = text.iter().position(|&byte| !IN_WORD[usize::from(byte)]);
    &text[..end.unwrap_or(text.len())]
}
