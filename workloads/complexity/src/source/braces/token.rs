//! Tokens, told apart only as far as a score needs.

/// The languages whose blocks are in braces, and which need no syntax tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    C,
    Cpp,
    Go,
    Java,
    Rust,
}

impl Family {
    pub fn has_preprocessor(self) -> bool {
        matches!(self, Self::C | Self::Cpp)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub kind: Kind,
    /// How many decisions the preprocessor's lines have between the token before and this one.
    pub decisions_before: u16,
    /// The offset of its first byte.
    pub start: u32,
    /// The offset after its last byte.
    pub end: u32,
    /// For a bracket, the index of the bracket that it pairs with.
    pub partner: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A name or a keyword.
    Word,
    /// A number, a string, a character or a Rust lifetime.
    Literal,
    /// An operator or other punctuation.
    Sign,
    Open,
    Close,
    /// A character that the language does not have, or a literal or a comment that never ends.
    Invalid,
    /// `#if`, `#ifdef` or `#ifndef`.
    If,
    /// `#if 0`, whose branch need not be code.
    IfNever,
    /// `#else` or any kind of `#elif`.
    Else,
    EndIf,
    /// A token that is about to be taken out.
    Removed,
}

/// Why a file has no score. The numbers are offsets.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Syntax(u32),
    TooDeep(u32),
    TooCostly,
}
