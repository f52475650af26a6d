//! Splits the words of a command line into options and the rest.

use std::collections::VecDeque;

use anyhow::{Context, ensure};

use super::names::{self, Known, Takes, with_dashes};
use crate::{bytes::Bytes, messages::text};

/// One use of an option.
#[derive(Clone, Debug, PartialEq)]
pub struct Given {
    pub full_name: &'static str,
    /// It is empty for a flag, and where an optional value was left out.
    pub value: Bytes,
}

#[derive(Debug, Default)]
pub struct Scanned {
    pub options: Vec<Given>,
    /// The command and its sources.
    pub rest: Vec<Bytes>,
}

/// The options end at `--`, or at the first word that is not one.
pub fn scan(words: Vec<Bytes>) -> anyhow::Result<Scanned> {
    let mut words = VecDeque::from(words);
    let mut options = Vec::new();
    while let Some(word) = words.pop_front_if(|word| is_option(word)) {
        match word.strip_prefix(b"--") {
            Some([]) => break,
            Some(long) => options.push(scan_long(long, &mut words)?),
            None => scan_bundle(&word[1..], &mut words, &mut options)?,
        }
    }
    let rest = words.into();
    Ok(Scanned { options, rest })
}

fn is_option(word: &[u8]) -> bool {
    word.len() > 1 && word[0] == b'-'
}

fn scan_long(word: &[u8], words: &mut VecDeque<Bytes>) -> anyhow::Result<Given> {
    let mut parts = word.splitn(2, |byte| *byte == b'=');
    let known = names::find_long(&text(parts.next().unwrap_or_default()))?;
    let full_name = known.full_name;
    let Some(value) = parts.next().map(Vec::from) else {
        return with_next_word(known, words);
    };
    ensure!(
        known.takes != Takes::Nothing,
        "{} takes no value, but has `{}`",
        with_dashes(full_name),
        text(&value)
    );
    Ok(Given { full_name, value })
}

/// Reads letters that share a dash, such as `-kj2`. The first that takes a value gets the rest of the word.
fn scan_bundle(
    mut letters: &[u8],
    words: &mut VecDeque<Bytes>,
    options: &mut Vec<Given>,
) -> anyhow::Result<()> {
    while let [letter, rest @ ..] = letters {
        let known = names::find_short(char::from(*letter))?;
        if rest.is_empty() {
            options.push(with_next_word(known, words)?);
            break;
        }
        let value_length = match known.takes {
            Takes::Nothing => 0,
            Takes::Value | Takes::OptionalText => rest.len(),
            Takes::OptionalNumber => rest.iter().take_while(|b| b.is_ascii_digit()).count(),
        };
        options.push(Given {
            full_name: known.full_name,
            value: rest[..value_length].to_vec(),
        });
        letters = &rest[value_length..];
    }
    Ok(())
}

fn with_next_word(known: Known, words: &mut VecDeque<Bytes>) -> anyhow::Result<Given> {
    let full_name = known.full_name;
    let is_number = |word: &mut Bytes| !word.is_empty() && word.iter().all(u8::is_ascii_digit);
    let value = match known.takes {
        Takes::Nothing => None,
        Takes::Value => {
            let missing = || format!("{} needs a value", with_dashes(full_name));
            Some(words.pop_front().with_context(missing)?)
        }
        Takes::OptionalText => words.pop_front_if(|word| !is_option(word)),
        Takes::OptionalNumber => words.pop_front_if(is_number),
    };
    let value = value.unwrap_or_default();
    Ok(Given { full_name, value })
}
