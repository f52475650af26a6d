//! Reads a file of JSON, YAML or TOML.

use std::{
    collections::BTreeMap,
    fmt,
    io::{self, Read},
    path::Path,
};

use paceline_protocol::{MAX_BODY_BYTES, decode_text};
use serde::{
    Deserialize, Deserializer,
    de::{DeserializeOwned, SeqAccess, Visitor},
};
use serde_json::Value;

use crate::misuse;

/// `-` is standard input. Where the name does not say which form it has, the content does.
pub fn read(path: &Path) -> anyhow::Result<Value> {
    let refuse = |cause: String| misuse(format!("{}: {cause}", path.display()));
    let mut bytes = Vec::new();
    let open = || {
        io::Result::<Box<dyn Read>>::Ok(if path == "-" {
            Box::new(io::stdin())
        } else {
            Box::new(std::fs::File::open(path)?)
        })
    };
    let most = 2 * MAX_BODY_BYTES as u64;
    open()
        .and_then(|file| file.take(most + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(error.to_string()))?;
    if bytes.len() as u64 > most {
        return Err(refuse(format!("it is larger than {most} bytes")));
    }
    let text = decode_text(&bytes).map_err(|fault| refuse(fault.cause))?;
    let extension = path
        .extension()
        .map(|extension| extension.to_string_lossy().to_lowercase());
    match extension.as_deref() {
        Some("json") => json(&text),
        Some("toml") => toml(&text),
        Some("yaml" | "yml") => yaml(&text),
        _ if text.trim_start().starts_with('{') => {
            json(&text).or_else(|fault| yaml(&text).or(Err(fault)))
        }
        _ if looks_like_toml(&text) => toml(&text),
        _ => yaml(&text),
    }
    .map_err(refuse)
}

/// Whether the first line that says anything is a table's heading or an assignment.
fn looks_like_toml(text: &str) -> bool {
    let first = text
        .lines()
        .map(str::trim)
        .find(|line| !line.is_empty() && !line.starts_with('#'));
    first.is_some_and(|line| {
        line.starts_with('[') || line.chars().find(|c| "=:".contains(*c)) == Some('=')
    })
}

fn json(text: &str) -> Result<Value, String> {
    serde_json::from_str(text).map_err(|error| format!("it is not JSON: {error}"))
}

fn yaml(text: &str) -> Result<Value, String> {
    let mut document = yaml_as(text).map_err(|error| format!("it is not YAML: {error}"))?;
    // This fails only where one of those fields has the wrong shape, which the scheduler will name.
    yaml_as::<AsWritten>(text)
        .unwrap_or_default()
        .restore(&mut document);
    Ok(document)
}

/// The fields that hold words. YAML would read `0x10`, `+5` or `1.10` there as numbers, and change them.
#[derive(Default, Deserialize)]
#[serde(default)]
struct AsWritten {
    command: Words,
    items: Words,
    env: Option<BTreeMap<String, Option<String>>>,
    jobs: Vec<AsWritten>,
}

#[derive(Default)]
struct Words(Vec<Option<String>>);

impl AsWritten {
    fn restore(self, job: &mut Value) {
        let put = |place: Option<&mut Value>, word: Option<String>| {
            if let (Some(place @ (Value::Number(_) | Value::Bool(_))), Some(word)) = (place, word) {
                *place = word.into();
            }
        };
        for (field, Words(words)) in [("command", self.command), ("items", self.items)] {
            for (index, word) in words.into_iter().enumerate() {
                put(
                    job.get_mut(field).and_then(|list| list.get_mut(index)),
                    word,
                );
            }
        }
        for (name, word) in self.env.into_iter().flatten() {
            put(job.get_mut("env").and_then(|env| env.get_mut(name)), word);
        }
        let jobs = job
            .get_mut("jobs")
            .and_then(Value::as_array_mut)
            .into_iter()
            .flatten();
        jobs.zip(self.jobs)
            .for_each(|(job, written)| written.restore(job));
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

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self, A::Error> {
        std::iter::from_fn(|| list.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

fn yaml_as<T: DeserializeOwned>(text: &str) -> Result<T, serde_saphyr::Error> {
    let options = serde_saphyr::options! {
        // `no` and `on` are plain words in a command.
        strict_booleans: true,
        // A fault must not quote a line, which may hold a token.
        with_snippet: false,
        budget: serde_saphyr::budget! { max_nodes: 10_000_000, max_events: 20_000_000 },
    };
    serde_saphyr::from_str_with_options(text, options)
}

fn toml(text: &str) -> Result<Value, String> {
    fn plain(value: toml::Value) -> Value {
        match value {
            toml::Value::Datetime(time) => time.to_string().into(),
            toml::Value::Array(values) => values.into_iter().map(plain).collect(),
            toml::Value::Table(table) => Value::Object(
                table
                    .into_iter()
                    .map(|(name, value)| (name, plain(value)))
                    .collect(),
            ),
            other => serde_json::json!(other),
        }
    }
    text.parse()
        .map(toml::Value::Table)
        .map(plain)
        .map_err(|error: toml::de::Error| {
            let line = error.span().map_or(1, |span| {
                1 + text
                    .bytes()
                    .take(span.start)
                    .filter(|&byte| byte == b'\n')
                    .count()
            });
            format!("it is not TOML: line {line}: {}", error.message())
        })
}
