//! The recogniser's state, and its moves over the tokens.

use super::{
    fault::{Fault, MAX_DEPTH, Step},
    token::{Kind, Token, word},
};
use crate::source::block::Block;

/// A definition that the parser is inside.
pub struct Enclosing<'a> {
    pub name: &'a [u8],
    pub is_class: bool,
}

/// Checks a file's tokens against the grammar, and counts decisions as it goes.
pub struct Parser<'a> {
    text: &'a [u8],
    tokens: &'a [Token],
    /// The index of the current token.
    pub at: usize,
    /// How many calls of [`Parser::nested`] are open.
    depth: u32,
    /// The decisions so far in the innermost definition.
    pub decisions: u32,
    /// The outermost is first.
    pub enclosing: Vec<Enclosing<'a>>,
    /// The definitions that have ended, in the order in which they began.
    pub blocks: Vec<Block>,
    /// Whether `as NAME` may follow an element in brackets: in a pattern, or after `with`.
    pub allows_as: bool,
    /// Whether the next backtick closes a Python 2 `repr`.
    pub in_backticks: bool,
    /// The last offset whose line was asked for.
    counted_offset: usize,
    /// The line of `counted_offset`.
    counted_line: u32,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a [u8], tokens: &'a [Token]) -> Self {
        Self {
            text,
            tokens,
            at: 0,
            depth: 0,
            decisions: 0,
            enclosing: Vec::new(),
            blocks: Vec::new(),
            allows_as: false,
            in_backticks: false,
            counted_offset: 0,
            counted_line: 1,
        }
    }

    /// The kind of the current token.
    pub fn kind(&self) -> Kind {
        self.ahead(0)
    }

    /// The kind of the token this far past the current one.
    pub fn ahead(&self, tokens: usize) -> Kind {
        self.tokens
            .get(self.at + tokens)
            .map_or(Kind::End, |token| token.kind)
    }

    /// The text of the current token, if it is a word.
    pub fn word(&self) -> &'a [u8] {
        word(self.text.get(self.offset() as usize..).unwrap_or_default())
    }

    /// Whether the current token is this name. It is quicker than [`Self::word`] when it is not.
    pub fn sees(&self, name: &[u8]) -> bool {
        self.text.get(self.offset() as usize) == name.first() && self.word() == name
    }

    /// Moves past the current token if it is of this kind, and returns whether it was.
    pub fn eat(&mut self, kind: Kind) -> bool {
        let found = self.kind() == kind;
        self.at += usize::from(found);
        found
    }

    /// Moves past the current token, which must be of this kind.
    pub fn expect(&mut self, kind: Kind) -> Step {
        if self.eat(kind) {
            Ok(())
        } else {
            Err(self.fault())
        }
    }

    pub fn fault(&self) -> Fault {
        Fault::Syntax(self.offset())
    }

    /// The current token's line. It must not be before the last that was asked for.
    pub fn line(&mut self) -> u32 {
        let offset = self.offset() as usize;
        self.counted_line += newlines(&self.text[self.counted_offset..offset]);
        self.counted_offset = offset;
        self.counted_line
    }

    /// Every recursion passes through here, which keeps it within the stack.
    pub fn nested(&mut self, rule: impl FnOnce(&mut Self) -> Step) -> Step {
        if self.depth == MAX_DEPTH {
            return Err(Fault::TooDeep(self.offset()));
        }
        self.depth += 1;
        let result = rule(self);
        self.depth -= 1;
        result
    }

    /// Tries a rule that holds no statements, and undoes it if it fails.
    pub fn attempt(&mut self, rule: impl FnOnce(&mut Self) -> Step) -> bool {
        let at = self.at;
        let decisions = self.decisions;
        let matched = rule(self).is_ok();
        if !matched {
            self.at = at;
            self.decisions = decisions;
        }
        matched
    }

    /// Runs a rule, and gives the decisions in it instead of counting them.
    pub fn uncounted(&mut self, rule: impl FnOnce(&mut Self) -> Step) -> Step<u32> {
        let outer = std::mem::take(&mut self.decisions);
        rule(self)?;
        Ok(std::mem::replace(&mut self.decisions, outer))
    }

    fn offset(&self) -> u32 {
        self.tokens
            .get(self.at)
            .map_or(self.text.len() as u32, |token| token.start)
    }
}

pub fn newlines(text: &[u8]) -> u32 {
    memchr::memchr_iter(b'\n', text).count() as u32
}
