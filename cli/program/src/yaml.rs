//! Parses YAML, and keeps the words of a job's command exactly as they were written.
//!
//! YAML reads `0x10`, `+5` and `1.10` as numbers, which would reach a command as `16`, `5` and `1.1`. So
//! the text is parsed a second time, with strings in the fields that hold words, and those strings win.

use std::{collections::BTreeMap, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{DeserializeOwned, SeqAccess, Visitor},
};
use serde_json::Value;

pub(crate) fn parse(text: &str) -> Result<Value, String> {
    let mut document = parse_as(text).map_err(|error| format!("it is not YAML: {error}"))?;
    // This fails only if one of those fields has the wrong shape, which the scheduler will report.
    if let Ok(written) = parse_as::<AsWritten>(text) {
        written.restore(&mut document);
    }
    Ok(document)
}

fn parse_as<T: DeserializeOwned>(text: &str) -> Result<T, serde_saphyr::Error> {
    let options = serde_saphyr::options! {
        // `no` and `on` are plain words in a command.
        strict_booleans: true,
        // An error must not quote a line, which may hold a token.
        with_snippet: false,
        budget: serde_saphyr::budget! { max_nodes: 10_000_000, max_events: 20_000_000 },
    };
    serde_saphyr::from_str_with_options(text, options)
}

/// The fields of a job that hold words, and the same for each job of a pipeline.
#[derive(Default, Deserialize)]
#[serde(default)]
struct AsWritten {
    command: Words,
    items: Words,
    env: Option<BTreeMap<String, Option<String>>>,
    jobs: Vec<AsWritten>,
}

impl AsWritten {
    fn restore(self, job: &mut Value) {
        self.command.restore(job.get_mut("command"));
        self.items.restore(job.get_mut("items"));
        if let Some(env) = job.get_mut("env") {
            for (name, word) in self.env.unwrap_or_default() {
                restore_word(env.get_mut(name), word);
            }
        }
        if let Some(Value::Array(jobs)) = job.get_mut("jobs") {
            for (job, written) in jobs.iter_mut().zip(self.jobs) {
                written.restore(job);
            }
        }
    }
}

/// The entries of a list. A field that is one string, such as a script, has none.
#[derive(Default)]
struct Words(Vec<Option<String>>);

impl Words {
    fn restore(self, list: Option<&mut Value>) {
        let Some(list) = list else { return };
        for (index, word) in self.0.into_iter().enumerate() {
            restore_word(list.get_mut(index), word);
        }
    }
}

fn restore_word(parsed: Option<&mut Value>, word: Option<String>) {
    if let Some(parsed) = parsed
        && let Some(word) = word
        && (parsed.is_number() || parsed.is_boolean())
    {
        *parsed = word.into();
    }
}

impl<'de> Deserialize<'de> for Words {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Words {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of words, or a script")
    }

    fn visit_str<E>(self, _: &str) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(word) = list.next_element()? {
            self.0.push(word);
        }
        Ok(self)
    }
}
