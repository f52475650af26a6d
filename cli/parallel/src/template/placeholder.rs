//! What each placeholder means, and how placeholders are found in text.

use std::{cmp::Reverse, collections::HashSet};

use super::edit::Edit;
use crate::{
    bytes::{Bytes, is_space},
    options::Options,
};

/// What placeholders are filled in from, for one task.
#[derive(Clone, Copy, Debug, Default)]
pub struct Values<'a> {
    pub arguments: &'a [Bytes],
    /// Whether the arguments are empty stand-ins that leave no trace in a command, as with `-N0`.
    pub are_hidden: bool,
    pub number: u64,
    pub slot: u32,
    /// The number of tasks in the run.
    pub total: u64,
    /// The number of job slots.
    pub slots: usize,
}

#[derive(Clone, Debug)]
pub enum Meaning {
    /// An argument after these changes.
    Argument(Vec<Edit>),
    /// An argument. The task is skipped unless its arguments are in rising order.
    Rising,
    /// An argument. The task is skipped if two of its arguments are equal.
    Distinct,
    Number,
    PaddedNumber,
    Slot,
    PaddedSlot,
    Total,
    /// A reference to this variable, which the shell fills in.
    Variable(&'static str),
}

impl Meaning {
    pub fn is_argument(&self) -> bool {
        matches!(self, Self::Argument(_) | Self::Rising | Self::Distinct)
    }

    pub fn skips(&self, arguments: &[Bytes]) -> bool {
        match self {
            Self::Rising => !arguments.is_sorted_by(|earlier, later| earlier < later),
            Self::Distinct => arguments.iter().collect::<HashSet<_>>().len() < arguments.len(),
            _ => false,
        }
    }

    /// The text for one argument, before any quoting.
    pub fn value(&self, argument: &[u8], values: &Values<'_>) -> Bytes {
        let padded = |number: u64, largest: u64| {
            // GNU parallel takes this logarithm too, which is just below 3 for 1,000.
            let width = 1 + ((largest as f64).ln() / std::f64::consts::LN_10) as usize;
            format!("{number:0width$}").into()
        };
        match self {
            Self::Argument(edits) => {
                let apply = |value: Bytes, edit: &Edit| edit.apply(&value);
                edits.iter().fold(argument.to_vec(), apply)
            }
            Self::Rising | Self::Distinct => argument.to_vec(),
            Self::Number => values.number.to_string().into(),
            Self::PaddedNumber => padded(values.number, values.total),
            Self::Slot => values.slot.to_string().into(),
            Self::PaddedSlot => padded(values.slot.into(), values.slots as u64),
            Self::Total => values.total.to_string().into(),
            Self::Variable(name) => format!("${{{name}}}").into(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Placeholder {
    /// How the user wrote it.
    pub spelling: Bytes,
    pub meaning: Meaning,
    /// Which argument it takes: from 1, or from -1 for the last. With `None`, it takes them all.
    pub position: Option<isize>,
}

impl Placeholder {
    /// Whether it stands for every argument of the task.
    pub fn repeats(&self) -> bool {
        self.position.is_none() && self.meaning.is_argument()
    }
}

#[derive(Clone, Debug)]
pub enum Token {
    Text(Bytes),
    Placeholder(Placeholder),
}

/// The placeholders of a run.
pub struct Syntax {
    /// Each spelling with its meaning, the longest first.
    spellings: Vec<(Bytes, Meaning)>,
    /// Whether the forms with a pattern, such as `{%.gz}`, count.
    has_plus: bool,
}

fn usual_placeholders() -> Vec<(&'static str, Meaning)> {
    use Edit::{Dirname, DropExtensions, DropFolder};
    vec![
        ("{}", Meaning::Argument(vec![])),
        ("{.}", Meaning::Argument(vec![DropExtensions(1)])),
        ("{/}", Meaning::Argument(vec![DropFolder])),
        ("{//}", Meaning::Argument(vec![Dirname])),
        (
            "{/.}",
            Meaning::Argument(vec![DropFolder, DropExtensions(1)]),
        ),
        ("{#}", Meaning::Number),
        ("{%}", Meaning::Slot),
    ]
}

fn plus_placeholders() -> Vec<(&'static str, Meaning)> {
    use Edit::{DropExtensions, DropFolder, KeepExtensions, KeepFolder};
    vec![
        ("{+/}", Meaning::Argument(vec![KeepFolder])),
        ("{+.}", Meaning::Argument(vec![KeepExtensions(1)])),
        ("{+..}", Meaning::Argument(vec![KeepExtensions(2)])),
        ("{+...}", Meaning::Argument(vec![KeepExtensions(3)])),
        ("{..}", Meaning::Argument(vec![DropExtensions(2)])),
        ("{...}", Meaning::Argument(vec![DropExtensions(3)])),
        (
            "{/..}",
            Meaning::Argument(vec![DropFolder, DropExtensions(2)]),
        ),
        (
            "{/...}",
            Meaning::Argument(vec![DropFolder, DropExtensions(3)]),
        ),
        ("{choose_k}", Meaning::Rising),
        ("{uniq}", Meaning::Distinct),
        ("{##}", Meaning::Total),
        ("{0#}", Meaning::PaddedNumber),
        ("{0%}", Meaning::PaddedSlot),
        ("{slot}", Meaning::Variable("PARALLEL_JOBSLOT")),
        ("{host}", Meaning::Variable("PARALLEL_SSHHOST")),
        ("{sshlogin}", Meaning::Variable("PARALLEL_SSHLOGIN")),
        ("{hgrp}", Meaning::Variable("PARALLEL_HOSTGROUPS")),
        ("{agrp}", Meaning::Variable("PARALLEL_ARGHOSTGROUPS")),
    ]
}

impl Syntax {
    pub fn new(options: &Options) -> Self {
        let has_plus = options.has("plus");
        let mut placeholders = usual_placeholders();
        if has_plus {
            placeholders.extend(plus_placeholders());
        }
        // A spelling that the user chose wins over a usual one that is the same.
        let spelling = |usual| options.placeholders.spelling(usual);
        placeholders.sort_by_key(|(usual, _)| {
            let is_usual = spelling(usual) == usual.as_bytes();
            (Reverse(spelling(usual).len()), is_usual)
        });
        let spelled = |(usual, meaning)| (spelling(usual).to_vec(), meaning);
        Self {
            spellings: placeholders.into_iter().map(spelled).collect(),
            has_plus,
        }
    }

    pub(super) fn tokens(&self, mut word: &[u8]) -> anyhow::Result<Vec<Token>> {
        let mut tokens = Vec::new();
        while let [byte, rest @ ..] = word {
            if let Some((placeholder, rest)) = self.placeholder_at(word)? {
                tokens.push(Token::Placeholder(placeholder));
                word = rest;
                continue;
            }
            match tokens.last_mut() {
                Some(Token::Text(text)) => text.push(*byte),
                _ => tokens.push(Token::Text(vec![*byte])),
            }
            word = rest;
        }
        Ok(tokens)
    }

    /// The placeholder that the text starts with, and the text after it.
    fn placeholder_at<'a>(
        &self,
        text: &'a [u8],
    ) -> anyhow::Result<Option<(Placeholder, &'a [u8])>> {
        let found = |meaning, position, rest: &'a [u8]| {
            let spelling = text[..text.len() - rest.len()].to_vec();
            (
                Placeholder {
                    spelling,
                    meaning,
                    position,
                },
                rest,
            )
        };
        for (spelling, meaning) in &self.spellings {
            if let Some(rest) = text.strip_prefix(&spelling[..]) {
                return Ok(Some(found(meaning.clone(), None, rest)));
            }
        }
        let Some(inside) = text.strip_prefix(b"{") else {
            return Ok(None);
        };
        let (position, inside) = split_position(inside);
        let meaning = self.meaning_after_brace(inside)?;
        Ok(meaning.map(|(meaning, rest)| found(meaning, position, rest)))
    }

    fn meaning_after_brace<'a>(
        &self,
        text: &'a [u8],
    ) -> anyhow::Result<Option<(Meaning, &'a [u8])>> {
        for (spelling, meaning) in &self.spellings {
            let ending = spelling.strip_prefix(b"{");
            if let Some(rest) = ending.and_then(|ending| text.strip_prefix(ending)) {
                return Ok(Some((meaning.clone(), rest)));
            }
        }
        let Some(end) = memchr::memchr(b'}', text).filter(|_| self.has_plus) else {
            return Ok(None);
        };
        let edit = Edit::parse(&text[..end])?;
        Ok(edit.map(|edit| (Meaning::Argument(vec![edit]), &text[end + 1..])))
    }
}

/// Takes a number, and any spaces after it, from the start of the text. Position 0 is all the arguments.
fn split_position(text: &[u8]) -> (Option<isize>, &[u8]) {
    let sign = usize::from(text.starts_with(b"-"));
    let digits = text[sign..].iter().take_while(|byte| byte.is_ascii_digit());
    let (number, rest) = text.split_at(sign + digits.count());
    let Ok(position) = String::from_utf8_lossy(number).parse() else {
        return (None, text);
    };
    let spaces = rest.iter().take_while(|byte| is_space(**byte)).count();
    (
        Some(position).filter(|position| *position != 0),
        &rest[spaces..],
    )
}
