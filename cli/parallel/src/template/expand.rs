//! Fills in the placeholders of a command or of other text.

use super::placeholder::{Meaning, Placeholder, Syntax, Token, Values};
use crate::{bytes::Bytes, quoting::Dialect};

/// How arguments are put into a template.
#[derive(Clone, Copy, Debug, Default)]
pub struct Style {
    pub dialect: Dialect,
    /// Whether the text around a placeholder, up to the nearest spaces, is repeated for each argument.
    pub repeats_context: bool,
    /// Whether every word is quoted, and not only the arguments.
    pub quotes_words: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quoted {
    Nothing,
    Arguments,
    Words,
}

/// Tokens that are repeated together for each argument, if one of them stands for all arguments.
pub(super) type Group = Vec<Token>;

#[derive(Clone, Debug)]
pub struct Template {
    pub(super) words: Vec<Vec<Group>>,
    /// Whether the last word is a placeholder that the user did not write.
    pub(super) has_appended: bool,
    pub(super) repeats_context: bool,
    pub(super) quoted: Quoted,
    dialect: Dialect,
}

impl Template {
    /// Text that no shell reads, such as a tag or a file's name.
    pub fn text(text: &[u8], syntax: &Syntax, style: Style) -> anyhow::Result<Self> {
        Ok(Self {
            words: vec![groups(syntax.tokens(text)?, style)],
            has_appended: false,
            repeats_context: style.repeats_context,
            quoted: Quoted::Nothing,
            dialect: style.dialect,
        })
    }

    /// A shell command. If it has no placeholder, `appended` becomes its last word.
    pub fn command(
        words: &[Bytes],
        appended: Option<&[u8]>,
        syntax: &Syntax,
        style: Style,
    ) -> anyhow::Result<Self> {
        let tokens = words.iter().map(|word| syntax.tokens(word));
        let mut words = tokens.collect::<anyhow::Result<Vec<_>>>()?;
        let has_placeholder = words
            .iter()
            .flatten()
            .any(|token| placeholder(token).is_some());
        let appended = appended.filter(|_| !has_placeholder);
        if let Some(appended) = appended {
            words.push(syntax.tokens(appended)?);
        }
        let quoted = if style.quotes_words {
            Quoted::Words
        } else if words.first().is_some_and(|word| names_the_program(word)) {
            Quoted::Nothing
        } else {
            Quoted::Arguments
        };
        Ok(Self {
            words: words.into_iter().map(|word| groups(word, style)).collect(),
            has_appended: appended.is_some(),
            repeats_context: style.repeats_context,
            quoted,
            dialect: style.dialect,
        })
    }

    /// Whether an argument can say which program or function runs.
    pub fn runs_its_arguments(&self) -> bool {
        let first_word = self.words.first().map(|groups| groups.concat());
        first_word.is_some_and(|word| names_the_program(&word))
    }

    pub fn has(&self, is_wanted: impl Fn(&Meaning) -> bool) -> bool {
        let mut placeholders = self
            .words
            .iter()
            .flatten()
            .flatten()
            .filter_map(placeholder);
        placeholders.any(|placeholder| is_wanted(&placeholder.meaning))
    }

    pub fn expand(&self, values: &Values<'_>) -> Bytes {
        let mut expanded = Vec::new();
        for word in &self.words {
            let parts = self.expand_word(word, values);
            if self.quoted != Quoted::Words {
                expanded.extend(parts);
                continue;
            }
            let has_placeholder = word
                .iter()
                .flatten()
                .any(|token| placeholder(token).is_some());
            let may_vanish = has_placeholder && values.are_hidden;
            let kept = parts.iter().filter(|part| !(may_vanish && part.is_empty()));
            expanded.extend(kept.map(|part| self.dialect.quote(part)));
        }
        expanded.join(&b' ')
    }

    /// The whole text once for each argument.
    pub fn expand_for_each_argument(&self, values: &Values<'_>) -> Vec<Bytes> {
        let whole: Group = self.words.concat().concat();
        self.expand_word(&[whole], values)
    }

    /// A word becomes several where a group in it is repeated.
    fn expand_word(&self, word: &[Group], values: &Values<'_>) -> Vec<Bytes> {
        let mut parts = Vec::new();
        let mut part = Vec::new();
        for group in word {
            let mut arguments = values.arguments.iter().map(Vec::as_slice);
            let first = arguments.next().unwrap_or_default();
            self.expand_group(group, first, values, &mut part);
            if !repeats(group) {
                continue;
            }
            for argument in arguments {
                parts.push(std::mem::take(&mut part));
                self.expand_group(group, argument, values, &mut part);
            }
        }
        parts.push(part);
        parts
    }

    fn expand_group(&self, group: &Group, argument: &[u8], values: &Values<'_>, part: &mut Bytes) {
        for token in group {
            match token {
                Token::Text(text) => part.extend_from_slice(text),
                Token::Placeholder(placeholder) => {
                    part.extend(self.fill(placeholder, argument, values))
                }
            }
        }
    }

    /// The text for a placeholder. `argument` is the one whose turn it is.
    pub(super) fn fill(
        &self,
        placeholder: &Placeholder,
        argument: &[u8],
        values: &Values<'_>,
    ) -> Bytes {
        let meaning = &placeholder.meaning;
        let argument = match placeholder.position {
            None => argument,
            Some(position) => match at_position(values.arguments, position) {
                Some(argument) if meaning.is_argument() => argument,
                _ => return Vec::new(),
            },
        };
        let value = meaning.value(argument, values);
        let is_quoted = self.quoted == Quoted::Arguments && meaning.is_argument();
        if is_quoted && !values.are_hidden {
            return self.dialect.quote(&value);
        }
        value
    }
}

pub(super) fn placeholder(token: &Token) -> Option<&Placeholder> {
    match token {
        Token::Placeholder(placeholder) => Some(placeholder),
        Token::Text(_) => None,
    }
}

fn repeats(group: &Group) -> bool {
    group
        .iter()
        .filter_map(placeholder)
        .any(Placeholder::repeats)
}

/// Whether a placeholder is part of the first word that a shell sees, and that word is no assignment.
fn names_the_program(first_word: &[Token]) -> bool {
    match first_word {
        [Token::Placeholder(_), ..] => true,
        [Token::Text(text), Token::Placeholder(_), ..] => {
            !text.iter().any(|byte| b" \t\n=".contains(byte))
        }
        _ => false,
    }
}

/// As in GNU parallel, a negative position that is too large wraps around once.
fn at_position(arguments: &[Bytes], position: isize) -> Option<&[u8]> {
    let count = arguments.len() as isize;
    let index = match position {
        1.. => position - 1,
        _ if position >= -count => position + count,
        _ => position + 2 * count,
    };
    arguments
        .get(usize::try_from(index).ok()?)
        .map(Vec::as_slice)
}

fn groups(tokens: Vec<Token>, style: Style) -> Vec<Group> {
    if !style.repeats_context {
        return tokens.into_iter().map(|token| vec![token]).collect();
    }
    let mut groups = Vec::new();
    let mut group = Vec::new();
    for token in tokens {
        let Token::Text(text) = token else {
            group.push(token);
            continue;
        };
        for (index, piece) in text.split(|byte| *byte == b' ').enumerate() {
            if index > 0 {
                groups.push(std::mem::take(&mut group));
                groups.push(vec![Token::Text(b" ".to_vec())]);
            }
            if piece.starts_with(b"\t") {
                groups.push(std::mem::take(&mut group));
            }
            group.push(Token::Text(piece.to_vec()));
        }
    }
    groups.push(group);
    groups
}
