//! Estimates how long a command gets as arguments are added to it.
//!
//! The estimate errs as GNU parallel's does, so that both cut batches at the same places.

use std::collections::HashSet;

use super::{
    expand::{Group, Quoted, Template, placeholder},
    placeholder::{Placeholder, Token, Values},
};

/// With `-q`, each byte counts this many times, to leave room for quotation marks.
const QUOTING_FACTOR: usize = 3;

pub struct Estimate {
    command: Template,
    /// Those of the command, and those of tags and file names that the command does not have.
    placeholders: Vec<Placeholder>,
    /// What each argument after the first adds, beside its own text.
    separator_length: usize,
    factor: usize,
}

impl Estimate {
    /// `others` are the run's other templates, such as its tag.
    pub fn new<'a>(command: &Template, others: impl Iterator<Item = &'a Template>) -> Self {
        let has_placeholder =
            |group: &Group| group.iter().any(|token| placeholder(token).is_some());
        let groups: Vec<_> = command
            .words
            .concat()
            .into_iter()
            .filter(has_placeholder)
            .collect();
        let written = groups.iter().flatten().filter(|_| !command.has_appended);
        let mut counted: HashSet<_> = written
            .filter_map(placeholder)
            .map(|found| found.spelling.clone())
            .collect();
        let tokens = others.flat_map(|other| other.words.iter().flatten().flatten());
        let is_new = |found: &&Placeholder| counted.insert(found.spelling.clone());
        let others: Vec<_> = tokens
            .filter_map(placeholder)
            .filter(is_new)
            .cloned()
            .collect();
        let mut separator_length = groups.iter().map(|group| 1 + text_length(group)).sum();
        if !command.repeats_context {
            separator_length += others.len();
        }
        Self {
            command: command.clone(),
            placeholders: groups
                .iter()
                .flatten()
                .filter_map(placeholder)
                .cloned()
                .chain(others)
                .collect(),
            separator_length,
            factor: if command.quoted == Quoted::Words {
                QUOTING_FACTOR
            } else {
                1
            },
        }
    }

    /// The length without any arguments.
    pub fn fixed(&self) -> usize {
        let words = &self.command.words;
        let text: usize = words.iter().flatten().map(text_length).sum();
        self.factor * (text + words.len().saturating_sub(1))
    }

    /// What one record adds. Its columns are the arguments in `values`.
    ///
    /// A later record of a batch counts as many separators as the first has columns, which is `first_columns`.
    pub fn added(&self, values: &Values<'_>, first_columns: Option<usize>) -> usize {
        let repetitions = first_columns.unwrap_or(values.arguments.len() - 1);
        let mut length = repetitions * self.separator_length;
        for placeholder in &self.placeholders {
            let uses = if placeholder.repeats() { usize::MAX } else { 1 };
            for argument in values.arguments.iter().take(uses) {
                length += self.command.fill(placeholder, argument, values).len();
            }
        }
        self.factor * length
    }
}

fn text_length(group: &Group) -> usize {
    let length = |token: &Token| match token {
        Token::Text(text) => text.len(),
        Token::Placeholder(_) => 0,
    };
    group.iter().map(length).sum()
}
