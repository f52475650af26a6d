//! Estimates how long a command gets as arguments are added to it.
//!
//! The estimate errs as GNU parallel's does, so that both cut batches at the same places.

use std::collections::HashSet;

use super::{
    expand::{Group, Quoted, Template, placeholder},
    placeholder::{Token, Values},
};

/// With `-q`, each byte counts this many times, to leave room for quotation marks.
const QUOTING_FACTOR: usize = 3;

pub struct Estimate {
    command: Template,
    /// The groups that have a placeholder. Those of tags and file names are among them.
    groups: Vec<Group>,
    factor: usize,
}

impl Estimate {
    /// `others` are the run's other templates, such as its tag.
    pub fn new<'a>(command: &Template, others: impl Iterator<Item = &'a Template>) -> Self {
        let has_placeholder =
            |group: &Group| group.iter().any(|token| placeholder(token).is_some());
        let mut groups: Vec<_> = command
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
        for token in others.flat_map(|other| other.words.iter().flatten().flatten()) {
            if placeholder(token).is_some_and(|found| counted.insert(found.spelling.clone())) {
                groups.push(vec![token.clone()]);
            }
        }
        Self {
            command: command.clone(),
            groups,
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
    pub fn added(&self, values: &Values<'_>, is_first_record: bool) -> usize {
        let repetitions = values.arguments.len() - usize::from(is_first_record);
        let mut length = 0;
        for group in &self.groups {
            length += repetitions * (1 + text_length(group));
            for placeholder in group.iter().filter_map(placeholder) {
                let uses = if placeholder.repeats() { usize::MAX } else { 1 };
                for argument in values.arguments.iter().take(uses) {
                    length += self.command.fill(placeholder, argument, values).len();
                }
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
