//! A file's tokens with their brackets paired, and the ways to look around in them.
//!
//! Tokens are named by index. A bracket with all that it holds is a group.

use std::{cell::Cell, iter, ops::Range};

use super::token::{Family, Fault, Kind, Token};

/// Levels of brackets inside one another.
const MAX_DEPTH: usize = 1000;
/// Sound code is looked through a few times. The limit is for text that makes every look a long one.
const STEPS_PER_TOKEN: usize = 50;
/// No declaration ends in this many plain words, but a sentence does.
const WORDS_OF_PROSE: usize = 3;

pub struct Code<'a> {
    text: &'a [u8],
    pub family: Family,
    tokens: &'a [Token],
    /// How many more tokens [`Code::siblings`] may give.
    steps_left: Cell<usize>,
}

impl<'a> Code<'a> {
    /// Pairs the brackets. It fails if any has no partner, or any token is invalid.
    pub fn new(text: &'a [u8], family: Family, tokens: &'a mut [Token]) -> Result<Self, Fault> {
        let mut open: Vec<usize> = Vec::new();
        for index in 0..tokens.len() {
            let Token { kind, start, .. } = tokens[index];
            match kind {
                Kind::Invalid => return Err(Fault::Syntax(start)),
                Kind::Open if open.len() == MAX_DEPTH => return Err(Fault::TooDeep(start)),
                Kind::Open => open.push(index),
                Kind::Close => {
                    let opening = open.pop().ok_or(Fault::Syntax(start))?;
                    let pair = [text[tokens[opening].start as usize], text[start as usize]];
                    if !matches!(&pair, b"()" | b"[]" | b"{}") {
                        return Err(Fault::Syntax(start));
                    }
                    tokens[opening].partner = index as u32;
                    tokens[index].partner = opening as u32;
                }
                _ => {}
            }
        }
        if let Some(unclosed) = open.pop() {
            return Err(Fault::Syntax(tokens[unclosed].start));
        }
        Ok(Self {
            text,
            family,
            steps_left: Cell::new(STEPS_PER_TOKEN * (tokens.len() + 1)),
            tokens,
        })
    }

    /// Fails if a look was cut short, or if the file is not code at all.
    pub fn check(&self) -> Result<(), Fault> {
        if self.steps_left.get() == 0 {
            return Err(Fault::TooCostly);
        }
        match self.prose_at_end() {
            Some(index) => Err(Fault::Syntax(self.tokens[index].start)),
            None => Ok(()),
        }
    }

    /// The start of a run of plain words that no `;` or `}` follows.
    fn prose_at_end(&self) -> Option<usize> {
        let is_go = self.family == Family::Go;
        let ends_declaration = |index: &usize| match self.text(*index) {
            b";" | b"}" => true,
            // Go's declarations need no such ending, and each starts with a keyword.
            b"package" | b"import" | b"const" | b"var" | b"type" | b"func" => is_go,
            _ => false,
        };
        let last_end = self.all().rfind(ends_declaration);
        if is_go && last_end.is_some() {
            return None;
        }
        let rest = last_end.map_or(0, |index| index + 1)..self.tokens.len();
        let is_plain = |index| self.is_word(index) && !self.is_in_capitals(index);
        let mut starts = self.siblings(rest);
        starts.find(|&index| (index..index + WORDS_OF_PROSE).all(is_plain))
    }

    pub fn all(&self) -> Range<usize> {
        0..self.tokens.len()
    }

    /// A token's text. It is empty past the last token.
    pub fn text(&self, index: usize) -> &'a [u8] {
        match self.tokens.get(index) {
            Some(token) => &self.text[token.start as usize..token.end as usize],
            None => b"",
        }
    }

    /// The text of the token before this one. It is empty before the first token.
    pub fn text_before(&self, index: usize) -> &'a [u8] {
        index.checked_sub(1).map_or(b"", |before| self.text(before))
    }

    /// The text of several tokens, as it is written.
    pub fn text_of(&self, indexes: Range<usize>) -> &'a [u8] {
        if indexes.is_empty() {
            return b"";
        }
        let end = self.tokens[indexes.end - 1].end as usize;
        &self.text[self.offset(indexes.start)..end]
    }

    pub fn offset(&self, index: usize) -> usize {
        self.tokens[index].start as usize
    }

    pub fn kind(&self, index: usize) -> Option<Kind> {
        self.tokens.get(index).map(|token| token.kind)
    }

    pub fn is_word(&self, index: usize) -> bool {
        self.kind(index) == Some(Kind::Word)
    }

    pub fn follows_word(&self, index: usize) -> bool {
        index > 0 && self.is_word(index - 1)
    }

    /// Whether a word has no small letter, as the names of C's macros have not.
    pub fn is_in_capitals(&self, index: usize) -> bool {
        !self.text(index).iter().any(u8::is_ascii_lowercase)
    }

    pub fn starts_line(&self, index: usize) -> bool {
        let Some(before) = index.checked_sub(1) else {
            return true;
        };
        let between = self.tokens[before].end as usize..self.offset(index);
        self.text[between].contains(&b'\n')
    }

    /// How many decisions the preprocessor's lines have just before this token.
    pub fn decisions_before(&self, index: usize) -> u32 {
        self.tokens[index].decisions_before.into()
    }

    /// The bracket that pairs with this one.
    pub fn partner(&self, bracket: usize) -> usize {
        self.tokens[bracket].partner as usize
    }

    /// The tokens between an opening bracket and its partner.
    pub fn inside(&self, opening: usize) -> Range<usize> {
        opening + 1..self.partner(opening)
    }

    /// The index after this token, or after its group if it opens one.
    pub fn after(&self, index: usize) -> usize {
        match self.kind(index) {
            Some(Kind::Open) => self.partner(index) + 1,
            _ => index + 1,
        }
    }

    /// The tokens of a range, with only the opening bracket of each group. They end with the group that they are in.
    pub fn siblings(&self, within: Range<usize>) -> impl Iterator<Item = usize> {
        let indexes = iter::successors(Some(within.start), |&index| Some(self.after(index)));
        indexes.take_while(move |&index| {
            let steps_left = self.steps_left.get().saturating_sub(1);
            self.steps_left.set(steps_left);
            index < within.end && self.kind(index) != Some(Kind::Close) && steps_left > 0
        })
    }

    /// The first of [`Code::siblings`] that has one of these texts.
    pub fn find(&self, within: Range<usize>, texts: &[&[u8]]) -> Option<usize> {
        let mut siblings = self.siblings(within);
        siblings.find(|&index| texts.contains(&self.text(index)))
    }

    /// The index after the `>` that closes the `<` at the start of the range, if one does.
    pub fn after_angles(&self, within: Range<usize>) -> Option<usize> {
        let mut depth = 0_usize;
        for index in self.siblings(within) {
            match self.text(index) {
                b"<" => depth += 1,
                b"<<" if self.family == Family::Rust => depth += 2,
                b">" if depth <= 1 => return Some(index + 1),
                b">" => depth -= 1,
                b";" => break,
                _ => {}
            }
        }
        None
    }
}
