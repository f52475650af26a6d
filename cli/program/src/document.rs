//! Reads a file of JSON, YAML or TOML as a JSON value.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use paceline_protocol::{MAX_BODY_BYTES, decode_text};
use serde_json::Value;

use crate::{exit::misuse, yaml};

const MAX_FILE_BYTES: u64 = 2 * MAX_BODY_BYTES as u64;

/// The path `-` is standard input. Where the extension does not name the format, the content decides.
pub fn read(path: &Path) -> anyhow::Result<Value> {
    let refuse = |cause: String| misuse(format!("{}: {cause}", path.display()));
    let bytes = read_bytes(path).map_err(|error| refuse(error.to_string()))?;
    let text = decode_text(&bytes).map_err(|invalid| refuse(invalid.cause))?;
    let extension = path.extension().unwrap_or_default().to_string_lossy();
    let parsed = match extension.to_lowercase().as_str() {
        "json" => parse_json(&text),
        "toml" => parse_toml(&text),
        "yaml" | "yml" => yaml::parse(&text),
        _ => parse_by_content(&text),
    };
    parsed.map_err(refuse)
}

fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> = if path == "-" {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path)?)
    };
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let cause = format!("it is larger than {MAX_FILE_BYTES} bytes");
        return Err(io::Error::other(cause));
    }
    Ok(bytes)
}

fn parse_by_content(text: &str) -> Result<Value, String> {
    if text.trim_start().starts_with('{') {
        // YAML may start with a brace too. If the text is neither, JSON is what was more likely meant.
        parse_json(text).or_else(|json_error| yaml::parse(text).or(Err(json_error)))
    } else if looks_like_toml(text) {
        parse_toml(text)
    } else {
        yaml::parse(text)
    }
}

/// Whether the first line that is not blank or a comment is a table's heading or an assignment.
fn looks_like_toml(text: &str) -> bool {
    let mut lines = text.lines().map(str::trim);
    let Some(line) = lines.find(|line| !line.is_empty() && !line.starts_with('#')) else {
        return false;
    };
    let first_separator = line.chars().find(|c| matches!(c, '=' | ':'));
    line.starts_with('[') || first_separator == Some('=')
}

fn parse_json(text: &str) -> Result<Value, String> {
    serde_json::from_str(text).map_err(|error| format!("it is not JSON: {error}"))
}

fn parse_toml(text: &str) -> Result<Value, String> {
    match text.parse::<toml::Table>() {
        Ok(table) => Ok(toml_to_json(toml::Value::Table(table))),
        Err(error) => {
            // The error's own text quotes the line, which may hold a token.
            let offset = error.span().map_or(0, |span| span.start);
            let newlines = text.bytes().take(offset).filter(|&byte| byte == b'\n');
            let line = 1 + newlines.count();
            Err(format!("it is not TOML: line {line}: {}", error.message()))
        }
    }
}

/// JSON has no dates, so they become strings.
fn toml_to_json(value: toml::Value) -> Value {
    match value {
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(values) => values.into_iter().map(toml_to_json).collect(),
        toml::Value::Table(table) => table
            .into_iter()
            .map(|(name, value)| (name, toml_to_json(value)))
            .collect(),
        other => serde_json::json!(other),
    }
}
