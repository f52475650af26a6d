//! The recogniser's state, and its moves over the tokens.

use super::{
    Block, Fault, MAX_DEPTH, Step, newlines,
    token::{Kind, Token, word},
};

/// What a definition is directly inside, which decides whether radon reports it.
#[derive(Clone, Copy)]
pub enum Scope<'a> {
    Module,
    Class(&'a [u8]),
    /// A function or an inner class.
    Hidden,
}

pub struct Parser<'a> {
    text: &'a [u8],
    tokens: &'a [Token],
    pub at: usize,
    depth: u32,
    /// Those of the innermost definition so far.
    pub decisions: u32,
    pub scope: Scope<'a>,
    pub blocks: Vec<Block>,
    /// Whether `as NAME` may follow an element in brackets: in a pattern, or after `with`.
    pub allows_as: bool,
    /// Whether the next backtick closes a Python 2 `repr`.
    pub in_backticks: bool,
    /// The last offset whose line was asked for, and that line.
    counted: (usize, u32),
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a [u8], tokens: &'a [Token]) -> Self {
        Self {
            text,
            tokens,
            at: 0,
            depth: 0,
            decisions: 0,
            scope: Scope::Module,
            blocks: Vec::new(),
            allows_as: false,
            in_backticks: false,
            counted: (0, 1),
        }
    }

    pub fn kind(&self) -> Kind {
        self.ahead(0)
    }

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

    pub fn eat(&mut self, kind: Kind) -> bool {
        let found = self.kind() == kind;
        self.at += usize::from(found);
        found
    }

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
        let (offset, (from, line)) = (self.offset() as usize, self.counted);
        self.counted = (offset, line + newlines(&self.text[from..offset]));
        self.counted.1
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
        let before = (self.at, self.decisions);
        let matched = rule(self).is_ok();
        if !matched {
            (self.at, self.decisions) = before;
        }
        matched
    }

    /// Runs a rule, and gives the decisions in it instead of counting them.
    pub fn apart(&mut self, rule: impl FnOnce(&mut Self) -> Step) -> Step<u32> {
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
